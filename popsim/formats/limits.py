"""The most that popsim reads. Each limit is far above what a study needs."""

MEGABYTE = 1_000_000

# Specs and model files. Size and values count what aliases repeat, too.
DOCUMENT_BYTES = 1 * MEGABYTE
DOCUMENT_VALUES = 100_000
NESTING = 40

NUMBER_CHARACTERS = 400

# Point lists and measured kernels.
TABLE_BYTES = 200 * MEGABYTE
TABLE_ROWS = 1_000_000
TABLE_CELLS = 20_000_000

# One line of a table or of a raster in text.
LINE_CHARACTERS = 30 * MEGABYTE

# Rasters. The cells of the largest take 800 MB as float64.
RASTER_CELLS = 100_000_000
RASTER_TEXT_BYTES = 400 * MEGABYTE
STORED_BYTES = 1000 * MEGABYTE  # of an array or a table that a result holds itself
PROJECTION_BYTES = 100_000
AUXILIARY_BYTES = 50 * MEGABYTE  # an .aux.xml file may hold a whole attribute table
