"""Compiling the kernels at their first use, if the machine has a C compiler. Installing needs none."""

import ctypes
import hashlib
import logging
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import torch

from zoo.errors import check_choice
from zoo.nn import machine

_HERE = Path(__file__).parent
_FLAGS = ("-O2", "-shared", "-fPIC", "-ffp-contract=fast", "-fvisibility=protected")
_INSTRUCTIONS = {
    "AVX512": ("-mavx512f", "-mavx512bw", "-mavx512dq", "-mavx512vl", "-mfma"),
    "AVX2": ("-mavx2", "-mfma"),
}

log = logging.getLogger(__name__)


def _members() -> dict[str, tuple[str, bool]]:
    """Each member of the C struct ``Arguments``: its type, and whether it is a pointer."""
    source = re.sub(r"/\*.*?\*/", "", (_HERE / "loop.h").read_text(encoding="utf-8"), flags=re.S)
    body = source.partition("} Arguments;")[0].rpartition("{")[2]
    return {
        name.strip("* "): (kind, "*" in name)
        for kind, names in re.findall(r"(\w+) (.*);", body)
        for name in names.split(",")
    }


MEMBERS = _members()


class Arguments(ctypes.Structure):
    _fields_ = tuple(
        (name, ctypes.c_void_p if pointer else ctypes.c_int64) for name, (_, pointer) in MEMBERS.items()
    )


def library(stored: torch.dtype) -> Any:
    """The kernels for large products in ``stored``; None if they are turned off or cannot be built."""
    wanted = os.environ.get("ZOO_KERNELS") or "1"
    check_choice("ZOO_KERNELS", wanted, ("0", "1"))
    return _library(stored) if wanted == "1" else None


@cache
def _library(stored: torch.dtype) -> ctypes.CDLL | None:
    # Without its developer tools, macOS has a cc that opens a dialogue.
    compiler = os.environ.get("CC") or (shutil.which("cc") if sys.platform == "linux" else None)
    if not compiler or sys.platform == "win32":
        return None
    try:
        kernels = ctypes.CDLL(str(_built(shlex.split(compiler), stored)))
    except (OSError, RuntimeError, ValueError, subprocess.SubprocessError) as error:
        lines = str(getattr(error, "stderr", None) or error).splitlines()
        cause = next((line for line in lines if "error" in line), lines[0])[-200:]
        log.warning(
            f"The graph cells' kernels could not be compiled ({cause}), so they run in torch, "
            "which is slower. ZOO_KERNELS=0 skips the attempt."
        )
        return None
    for name in ("blocks", "panel_width", "scratch_size"):
        getattr(kernels, name).argtypes = [ctypes.c_int64]
    if hasattr(kernels, "project"):
        kernels.project.argtypes = kernels.add_product.argtypes = [ctypes.c_int64] * 4 + [ctypes.c_void_p] * 3
    return kernels


def _built(compiler: list[str], stored: torch.dtype) -> Path:
    command = [*compiler, *_FLAGS, *_INSTRUCTIONS.get(torch.backends.cpu.get_cpu_capability(), ())]
    if stored == torch.bfloat16:
        command.append("-DBFLOAT16")
        # Processors with AMX have the pairs too, but multiply them no faster than floats.
        features = machine.cpuinfo("flags").split()
        if "-mavx512f" in command and "avx512_bf16" in features and "amx_bf16" not in features:
            command += ["-DPAIRS", "-mavx512bf16"]
    sources = [path.read_bytes() for path in sorted(_HERE.glob("*.[ch]"))]
    key = hashlib.sha256(repr((command, sources, platform.machine(), platform.libc_ver())).encode())
    folder, stem = machine.folder(), f"kernels-{key.hexdigest()[:16]}"
    for path in sorted(folder.glob(f"{stem}-*.so")):
        if path.name == _name(stem, path):
            return path
    # GCC's OpenMP on Linux is the one that torch has loaded. A second one would fight it for the cores.
    shared_threads = sys.platform == "linux" and "__clang__" not in _run([*compiler, "-dM", "-E", "-"])
    folder.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=folder) as temporary:
        fresh = Path(temporary) / "kernels.so"
        _run([*command, *["-fopenmp"] * shared_threads, str(_HERE / "kernels.c"), "-o", str(fresh)])
        return fresh.replace(folder / _name(stem, fresh))


def _name(stem: str, file: Path) -> str:
    """With a digest of the content, since loading a library that was cut short kills the process."""
    return f"{stem}-{hashlib.sha256(file.read_bytes()).hexdigest()[:16]}.so"


def _run(command: list[str]) -> str:
    return subprocess.run(command, input="", capture_output=True, text=True, check=True, timeout=300).stdout
