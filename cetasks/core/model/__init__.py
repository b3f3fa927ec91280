"""Gaussians, their shapes and limits, and the space of their parameters."""
