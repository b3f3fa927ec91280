"""The largest inputs that are accepted, each well above real use."""

COMPONENTS = 1000
SAMPLES = 10_000_000
ITERATIONS = 10_000_000
PLANE_PIXELS = 2**29  # selected in one plane: 23,170 squared
UNPACKED_BYTES = 32 * 2**30  # of a FITS file that must be decompressed or converted
ESTIMATES_BYTES = 2**20
REGION_BYTES = 2**24  # a larger file goes to casatools as it is
