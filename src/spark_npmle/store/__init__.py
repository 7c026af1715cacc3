"""What is on disk: file access, the model directory and the corpus. Private."""
