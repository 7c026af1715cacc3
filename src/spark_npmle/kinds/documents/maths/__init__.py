"""The statistics of a model by documents, on numpy and scipy alone."""
