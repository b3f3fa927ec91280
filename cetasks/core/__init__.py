"""The numerical core: arrays in, arrays out. It imports no CASA and does no I/O."""
