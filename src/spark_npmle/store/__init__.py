"""What we keep on disk: the model directory, and the corpus with its log."""
