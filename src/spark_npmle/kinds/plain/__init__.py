"""The plain model: a symbol's probability follows from its count."""
