"""The base module, then one file per entry."""
