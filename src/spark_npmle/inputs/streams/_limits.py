"""The limits on the size of input. docs/inputs.md states them for users."""

MIB = 1 << 20

# Splitting a line this long into words takes a few hundred MB of an executor's heap.
MAX_LINE_BYTES = 16 * MIB


# How far to look for what the head of a file leaves open, such as a key of JSON's.
SEARCH_BYTES = 4 * MIB

# Half of what Python's parser and Spark's can each follow.
MAX_JSON_DEPTH = 500

# A delimited file up to this size may hold line breaks inside quotes. A larger one is split
# between tasks, line by line, unless --multiline is given.
WHOLE_FILE_BYTES = 16 * MIB

# The most that Spark's own scan takes in one piece. A larger file is streamed through Python.
MAX_MULTILINE_BYTES = 256 * MIB

# What compressed text is assumed to expand by.
COMPRESSION_RATIO = 5

LONG_LINE = (
    f"has a line over the limit of {MAX_LINE_BYTES // MIB} MiB. Break it up, as fold -s does."
)
