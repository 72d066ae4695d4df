"""One module per on-disk format, and retargeting to the common skeleton."""
