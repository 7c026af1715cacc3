"""Finding input files, working out how each is laid out, and reading them as Arrow batches."""
