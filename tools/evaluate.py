#!/usr/bin/env python
"""The same as ``imu-zoo evaluate``."""

import sys

from zoo.cli import main

if __name__ == "__main__":
    sys.exit(main(["evaluate", *sys.argv[1:]]))
