"""A solution on visibilities as components on the sky, with errors, flags and warnings."""
