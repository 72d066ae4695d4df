"""Mapping a foreign skeleton to ours."""
