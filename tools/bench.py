#!/usr/bin/env python
"""The same as ``imu-zoo bench``."""

import sys

from zoo.cli import main

if __name__ == "__main__":
    sys.exit(main(["bench", *sys.argv[1:]]))
