"""Fitting pixels: grids, noise, islands and covariance."""
