"""Checks that what is removed looks like the noise, and gives back what does not."""
