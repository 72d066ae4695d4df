#!/usr/bin/env python
"""The same as ``imu-zoo models``."""

import sys

from zoo.cli import main

if __name__ == "__main__":
    sys.exit(main(["models", *sys.argv[1:]]))
