"""Tests a denoising on the user's own image, and reports what can be trusted."""
