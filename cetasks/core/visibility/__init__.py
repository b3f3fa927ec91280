"""Gaussians fitted to visibilities: bins, station gains, dirty maps and the noise."""
