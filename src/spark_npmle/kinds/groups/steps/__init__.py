"""The steps of a model by groups and time, on frames and shards."""
