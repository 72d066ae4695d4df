"""Reading pickled data without running code.

A pickle may name only what ``_ALLOWED`` lists, and gets a stand-in for each name: even NumPy's own
constructors would let a file forge pointers. Tensors, sparse matrices and chumpy objects become arrays.
"""

import io
import math
import pickle
import warnings
import zipfile
from abc import ABC, abstractmethod
from collections import OrderedDict
from pathlib import Path
from typing import IO, Any

import numpy as np
import torch

from zoo.errors import UserError
from zoo.files import check_file

MAX_BYTES = 16 << 30
MAX_DEPTH = 32
_MAX_SPARSE_CELLS = 1 << 26


def load_pickle(path: Path) -> Any:
    """The content of a pickle (Python 2 or 3) or of an ``.npy`` file, as plain containers and arrays.

    A dict saved with ``numpy.save`` comes back as that dict.
    """
    check_file(path, MAX_BYTES)
    try:
        with path.open("rb") as file:
            return load_stream(file)
    except Exception as error:  # a damaged pickle can raise nearly anything
        raise UserError(f"{path}: not a readable pickle or .npy file ({error}).") from error


def load_stream(file: IO[bytes]) -> Any:
    """As :func:`load_pickle`, from the start of an open file. The caller turns errors into messages."""
    is_npy = file.read(6) == np.lib.format.MAGIC_PREFIX
    file.seek(0)
    if is_npy:
        old = np.lib.format.read_magic(file) == (1, 0)
        header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        if not header(file)[2].hasobject:
            file.seek(0)
            return np.lib.format.read_array(file)
    content = _resolve(_Unpickler(file, encoding="latin1").load(), {}, 0)
    return content.item() if isinstance(content, np.ndarray) and content.shape == () else content


def load_torch(path: Path) -> Any:
    """The content of a ``torch.save`` file that holds only tensors and plain containers, on the CPU."""
    check_file(path, MAX_BYTES)
    try:
        with warnings.catch_warnings(action="ignore"):
            return torch.load(path, map_location="cpu", weights_only=True, mmap=zipfile.is_zipfile(path))
    except pickle.UnpicklingError as error:
        raise UserError(f"{path}: holds more than tensors, lists and dicts, so it is not loaded.") from error
    except Exception as error:
        raise UserError(f"{path}: not a readable PyTorch file; is it cut short?") from error


class _Dtype:
    def __init__(self, code: str, *_: object) -> None:
        self.dtype = np.dtype(str(code))

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        _, order, subarray, names, fields, size = state[:6]
        if subarray is not None:
            self.dtype = np.dtype((subarray[0].dtype, subarray[1]))
        elif names is not None:
            formats, offsets = [fields[n][0].dtype for n in names], [fields[n][1] for n in names]
            self.dtype = np.dtype({"names": names, "formats": formats, "offsets": offsets, "itemsize": size})
        else:
            self.dtype = self.dtype.newbyteorder(order)


class _Placeholder(ABC):
    """Stands in for an object that is pickled as an empty instance plus a state."""

    state: Any = None

    def __init__(self, *_: object) -> None:
        self.state = None

    def __setstate__(self, state: Any) -> None:
        self.state = state

    @abstractmethod
    def build(self, state: Any) -> Any:
        """The value, from the state with its own stand-ins already replaced."""


class _Array(_Placeholder):
    def build(self, state: Any) -> np.ndarray:
        shape, dtype, fortran, data = state[-4:]
        if not dtype.dtype.hasobject:
            return _from_buffer(data, dtype, shape, "F" if fortran else "C")
        if len(data) != math.prod(shape):
            raise ValueError("an array has the wrong number of elements")
        return np.fromiter(data, dtype.dtype, len(data)).reshape(shape)


class _Chumpy(_Placeholder):
    def build(self, state: Any) -> Any:
        return state["x"]


class _Sparse(_Placeholder):
    layout = ""

    def build(self, state: Any) -> np.ndarray:
        import scipy.sparse

        shape = state.get("_shape") or state["shape"]
        if math.prod(shape) > _MAX_SPARSE_CELLS:
            raise ValueError(f"a sparse matrix has over {_MAX_SPARSE_CELLS:,} cells")
        if self.layout == "coo":
            coordinates = state.get("coords") or (state["row"], state["col"])
            return scipy.sparse.coo_array((state["data"], coordinates), shape).toarray()
        kind = scipy.sparse.csc_array if self.layout == "csc" else scipy.sparse.csr_array
        matrix = kind((state["data"], state["indices"], state["indptr"]), shape)
        matrix.check_format(full_check=True)
        return matrix.toarray()


def _bytes(data: Any = b"", _encoding: str = "latin1") -> bytes:
    return data.encode("latin1") if isinstance(data, str) else bytes(memoryview(data))


def _from_buffer(data: Any, dtype: _Dtype, shape: Any, order: Any = "C", axes: Any = None) -> np.ndarray:
    flat = np.frombuffer(_bytes(data), dtype.dtype)  # refuses types that hold pointers
    array = flat.reshape(shape, order=order) if axes is None else flat.reshape(shape).transpose(axes)
    return array.copy()


def _storage(data: bytes) -> Any:
    with warnings.catch_warnings(action="ignore"):
        storage = torch.load(io.BytesIO(data), map_location="cpu", weights_only=True)
        return torch.empty(0, dtype=storage.dtype).set_(storage)


def _tensor(flat: torch.Tensor, offset: int, shape: Any, stride: Any, *_: object) -> np.ndarray:
    if math.prod(shape) * flat.element_size() > MAX_BYTES:
        raise ValueError("a tensor is over the size limit")
    return flat.as_strided(shape, stride, offset).numpy()


def _new_placeholder(kind: type, *_: object) -> _Placeholder:
    if not issubclass(kind, _Placeholder):
        raise ValueError(f"it builds a {kind.__name__}")
    return kind()


_ALLOWED: dict[str, Any] = {
    "numpy.ndarray": _Array,
    "numpy.dtype": _Dtype,
    "numpy._reconstruct": _new_placeholder,
    "numpy._frombuffer": _from_buffer,
    "numpy.scalar": lambda dtype, data: _from_buffer(data, dtype, ())[()],
    "chumpy.Ch": _Chumpy,
    "torch._load_from_bytes": _storage,
    "torch._rebuild_tensor_v2": _tensor,
    "copyreg._reconstructor": _new_placeholder,
    "_codecs.encode": _bytes,
    "collections.OrderedDict": OrderedDict,
    "builtins.bytes": _bytes,
    **{f"builtins.{kind.__name__}": kind for kind in (object, set, frozenset, list, dict, tuple)},
    **{
        f"scipy.{layout}_{kind}": type(layout, (_Sparse,), {"layout": layout})
        for layout in ("csc", "csr", "coo")
        for kind in ("matrix", "array")
    },
}
"""By top-level package and name: the modules in between have been renamed over the years."""

_PYTHON_2 = {"__builtin__": "builtins", "copy_reg": "copyreg"}


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        package = module.partition(".")[0]
        found = _ALLOWED.get(f"{_PYTHON_2.get(package, package)}.{name}")
        if found is None:
            raise pickle.UnpicklingError(
                f"it asks for {module[:60]}.{name[:60]}; only arrays and plain containers are allowed"
            )
        # A pickle can set attributes on what it is given, so functions are handed out in a fresh wrapper.
        return found if isinstance(found, type) else lambda *args: found(*args)


def _resolve(value: Any, memo: dict[int, Any], depth: int) -> Any:
    """``value`` with its stand-ins replaced. Shared parts are converted once."""
    if not isinstance(value, _Placeholder | dict | list | tuple):
        return value
    if depth > MAX_DEPTH:
        raise ValueError(f"it is nested more than {MAX_DEPTH} deep")
    if id(value) not in memo:
        if isinstance(value, _Placeholder):
            memo[id(value)] = value.build(_resolve(value.state, memo, depth + 1))
        elif isinstance(value, dict):
            memo[id(value)] = {key: _resolve(item, memo, depth + 1) for key, item in value.items()}
        else:
            memo[id(value)] = type(value)(_resolve(item, memo, depth + 1) for item in value)
    return memo[id(value)]
