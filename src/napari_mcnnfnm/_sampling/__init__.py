"""Reads the sample of an image, and tells its measurements from fill and saturation."""
