"""What is computed for the viewer, off the GUI thread: runs, previews, curves and files."""
