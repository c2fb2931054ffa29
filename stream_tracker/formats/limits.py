"""Limits on input, far above real use. `observations.tracklet` limits the images and the length of a tracklet."""

MAX_FILE_BYTES = 2**30
MAX_LINE_LENGTH = 4 * 2**20  # a line of JSON with 10,000 images takes half of this
MAX_JSON_DOCUMENT_LENGTH = 128 * 2**20  # JSON that is not a record a line
MAX_NESTING = 32
MAX_COLUMNS = 1000
MAX_COMMENT_LINES = 20_000  # above the header of a table
MAX_BAD_RECORDS = 100_000  # in one file
MAX_SMALL_FILE_BYTES = 16 * 2**20  # sites and settings

# Observations pack about 5 to 1, and XML 30 to 1.
MAX_PACKING_RATIO = 200
FREELY_UNPACKED_BYTES = 8 * 2**20
MAX_PACKING_DEPTH = 4  # a workbook in a tar in a gzip is three
MAX_MEMBERS = 100_000
MAX_WORKBOOK_BYTES = 512 * 2**20  # unpacked; a full sheet of a million images takes about 300 MiB
