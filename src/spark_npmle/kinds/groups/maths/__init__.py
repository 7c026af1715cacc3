"""The maths of a model by groups and time, on arrays."""
