"""What is drawn. The modules beside this folder hold the logic."""
