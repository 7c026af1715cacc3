"""The input formats, one file each, and their table."""
