"""What the controls hold and ask for. It needs no window."""
