#!/usr/bin/env python
"""The same as ``imu-zoo ui``."""

import sys

from zoo.cli import main

if __name__ == "__main__":
    sys.exit(main(["ui", *sys.argv[1:]]))
