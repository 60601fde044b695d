"""Runs from file to file: folders, the workspace, resuming and clusters."""
