"""How the plugin words and shows its messages."""
