"""ceuvfit: Gaussians fitted to visibilities."""
