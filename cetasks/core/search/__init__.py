"""Grow a model, exchange its components and choose their number, on any kind of data."""
