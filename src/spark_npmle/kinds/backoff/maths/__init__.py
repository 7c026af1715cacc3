"""The statistics of a language model, on one shard of word ids at a time. They need only numpy."""
