"""FITS and CASA images as arrays, with their beams, units, regions and estimates."""
