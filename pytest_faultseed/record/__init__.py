"""The values of a run, its file, and the merging of shards."""
