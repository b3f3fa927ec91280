"""A module or package for each public call: check, read, search, measure, write."""
