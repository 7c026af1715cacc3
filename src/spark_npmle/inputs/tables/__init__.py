"""Delta and Iceberg tables: which files and rows their current snapshot holds."""
