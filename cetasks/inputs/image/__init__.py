"""Reading cefit's inputs.

`request` checks the arguments, `reader` opens the image (after the `fits*` modules have repaired a
FITS file for casatools), `selection` cuts out the pixels to fit, and `estimates` reads the starting
values.
"""
