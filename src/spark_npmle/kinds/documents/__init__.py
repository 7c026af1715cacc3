"""The model by documents: the plain one, corrected by how each symbol is spread over documents."""
