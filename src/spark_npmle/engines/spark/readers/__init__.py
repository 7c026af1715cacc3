"""Input files, catalog tables and DataFrames as frames of rows."""
