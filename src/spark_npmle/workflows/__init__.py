"""Estimating, updating, retracting and scoring: each written once, for any kind and engine."""
