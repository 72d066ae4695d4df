#!/usr/bin/env python
"""Runs the open benchmark, and writes its results into this checkout. See ``--help``."""

import sys
from pathlib import Path

from zoo.cli._leaderboard import main

if __name__ == "__main__":
    sys.exit(main(sys.argv[1:], checkout=Path(__file__).resolve().parents[1]))
