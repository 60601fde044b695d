"""File to file: folders, the workspace, resuming, staging and clusters."""
