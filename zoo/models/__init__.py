"""The entries: a file each, or a folder for one that has parts of its own."""
