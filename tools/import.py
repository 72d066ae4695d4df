#!/usr/bin/env python
"""The same as ``imu-zoo import``."""

import sys

from zoo.cli import main

if __name__ == "__main__":
    sys.exit(main(["import", *sys.argv[1:]]))
