"""The steps from a corpus's last version to its next."""
