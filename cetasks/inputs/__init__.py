"""Files and arguments as arrays: FITS repair, images, beams, selection, estimates and units."""
