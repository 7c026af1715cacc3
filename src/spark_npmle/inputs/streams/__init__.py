"""A file's bytes and characters: archives, codecs and encodings."""
