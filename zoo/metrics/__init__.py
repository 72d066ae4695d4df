"""The metric suite and its named protocols."""
