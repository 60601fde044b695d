"""The widget's visible parts. The modules beside this folder hold the logic."""
