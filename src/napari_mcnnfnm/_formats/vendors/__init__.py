"""Microscopes' own formats, each through the library made for it. They need the extra `vendors`."""
