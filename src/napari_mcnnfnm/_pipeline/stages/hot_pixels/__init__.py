"""Finds and replaces hot and dead pixels."""
