#!/usr/bin/env python
"""The same as ``imu-zoo inspect``.

Python puts a script's folder first on its path, so every script here finds this file when it imports the
standard library's ``inspect``. Imported, this file therefore puts that module in its own place.
"""

import sys

if __name__ == "__main__":
    from zoo.cli import main

    sys.exit(main(["inspect", *sys.argv[1:]]))
else:
    import sysconfig
    from importlib.machinery import PathFinder
    from importlib.util import module_from_spec

    spec = PathFinder.find_spec("inspect", [sysconfig.get_path("stdlib")])
    assert spec is not None and spec.loader is not None
    sys.modules["inspect"] = module_from_spec(spec)
    spec.loader.exec_module(sys.modules["inspect"])
