"""Starting casatools and using its tools safely."""
