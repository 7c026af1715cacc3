"""What the CSV, JSON, parquet and ORC formats need to take their files apart."""
