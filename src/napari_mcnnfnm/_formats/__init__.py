"""One module or folder per format, and the description of an image that they share."""
