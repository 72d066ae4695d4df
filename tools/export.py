#!/usr/bin/env python
"""The same as ``imu-zoo export``."""

import sys

from zoo.cli import main

if __name__ == "__main__":
    sys.exit(main(["export", *sys.argv[1:]]))
