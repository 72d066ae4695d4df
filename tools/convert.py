#!/usr/bin/env python
"""The same as ``imu-zoo convert``."""

import sys

from zoo.cli import main

if __name__ == "__main__":
    sys.exit(main(["convert", *sys.argv[1:]]))
