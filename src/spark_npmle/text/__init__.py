"""Tokenizers: how text is split into symbols, and how those are spelled."""
