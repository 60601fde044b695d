"""What the plugin knows about a viewer's layers, and how it arranges them. It needs no Qt."""
