"""cefit: Gaussians fitted to images."""
