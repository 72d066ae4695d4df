"""Clips, batches, data sets, the cache and the one datamodule."""
