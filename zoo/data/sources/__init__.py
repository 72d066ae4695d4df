"""Data sets: where their takes are, and who belongs to which split."""
