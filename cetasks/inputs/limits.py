"""The largest inputs that are accepted.

These turn a slip of the keyboard, or a damaged file, into a message instead of a run that exhausts
time or memory. Each was chosen to lie well above real use, and none affects a result.
"""

COMPONENTS = 1000  # in one fit
EFFORT = 1e4  # as a multiple of the default search
SAMPLES = 10_000_000  # in one iteration of the classic method
ITERATIONS = 10_000_000  # of the classic method
RUNS = 1000  # of the classic method
PLANE_PIXELS = 2**29  # selected in one plane: 23,170 squared
UNPACKED_BYTES = 32 * 2**30  # of a FITS file that must be decompressed or converted
TABLE_BYTES = 64 * 2**20
TABLE_ROWS = 100_000  # in one call of cetrack
ESTIMATES_BYTES = 2**20
REGION_BYTES = 2**24  # a larger file goes to casatools as it is
TARGETS = 1_000_000  # in one call of ceflux
PLANES = 100_000  # likewise
FLUX_ROWS = 20_000_000  # targets times planes; the table then takes about 15 GB
