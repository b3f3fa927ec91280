"""Least squares on pixels: objectives, Jacobians, constraints and the covariance of the result."""
