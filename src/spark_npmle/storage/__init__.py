"""The one way to any file, whether it is on a local disk or elsewhere."""
