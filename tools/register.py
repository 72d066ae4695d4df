#!/usr/bin/env python
"""The same as ``imu-zoo register``."""

import sys

from zoo.cli import main

if __name__ == "__main__":
    sys.exit(main(["register", *sys.argv[1:]]))
