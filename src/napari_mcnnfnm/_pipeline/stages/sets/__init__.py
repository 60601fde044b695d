"""Describes the channels, groups related ones into sets, and sends each set on by itself."""
