"""TIFF: plain, ImageJ, OME and slides."""
