"""Ranking runs: statistics, tables and reports."""
