"""Readers and writers, grouped by what a file holds."""
