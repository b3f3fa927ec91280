"""From fitted Gaussians to quantities on the sky, with their errors."""
