"""Source finding: detection, islands of emission, and the number of components in each."""
