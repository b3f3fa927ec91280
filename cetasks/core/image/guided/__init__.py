"""Fits with the meaning that imfit gives its arguments."""
