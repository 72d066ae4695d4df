#!/usr/bin/env python
"""The same as ``imu-zoo predict``."""

import sys

from zoo.cli import main

if __name__ == "__main__":
    sys.exit(main(["predict", *sys.argv[1:]]))
