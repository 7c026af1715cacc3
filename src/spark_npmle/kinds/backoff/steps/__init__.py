"""The passes that an engine makes to count, fit, score and export a language model."""
