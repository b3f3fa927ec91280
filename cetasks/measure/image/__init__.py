"""Gaussians fitted to a map as components on the sky, with errors, flags and warnings."""
