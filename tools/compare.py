#!/usr/bin/env python
"""The same as ``imu-zoo compare``."""

import sys

from zoo.cli import main

if __name__ == "__main__":
    sys.exit(main(["compare", *sys.argv[1:]]))
