"""Input files and Arrow tables as DuckDB relations."""
