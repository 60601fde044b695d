"""The stages for noise that differs from pixel to pixel, by a given map or a measured one."""
