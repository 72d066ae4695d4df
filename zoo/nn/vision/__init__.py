"""The camera entries' networks and fusion layers."""
