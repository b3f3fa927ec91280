"""Simulated and real campaigns for cetrack."""
