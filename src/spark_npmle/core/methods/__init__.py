"""The methods that turn a profile into probabilities, and their table."""
