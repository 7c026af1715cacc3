"""Finding input files and working out how each is laid out, without Spark. Private."""
