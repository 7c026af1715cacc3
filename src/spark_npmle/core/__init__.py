"""The statistics, on numpy and scipy alone. The public names are in `spark_npmle`."""
