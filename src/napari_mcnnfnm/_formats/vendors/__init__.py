"""Formats that are read through a library of their own, which an extra installs."""
