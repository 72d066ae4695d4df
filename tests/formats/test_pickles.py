import os
import pickle
from collections import OrderedDict

import numpy as np
import pytest
import scipy.sparse
import torch
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

from tests.formats.writers import Chumpy, objects, python2_pickle
from zoo.errors import UserError
from zoo.formats.pickles import load_pickle, load_torch


class Call:
    def __init__(self, *call):
        self.call = call

    def __reduce__(self):
        return self.call


@given(
    hnp.arrays(hnp.scalar_dtypes().filter(lambda t: t.kind not in "mM"), hnp.array_shapes(min_side=0)),
    st.integers(0, 5),
)
def test_arrays_come_back_as_they_were(tmp_path, array, protocol):
    (tmp_path / "a.pkl").write_bytes(pickle.dumps([array, array.T], protocol))
    for back, original in zip(load_pickle(tmp_path / "a.pkl"), (array, array.T), strict=True):
        assert type(back) is np.ndarray and back.flags.writeable
        np.testing.assert_array_equal(back, original, strict=True)


def test_a_dict_in_an_npy_with_records_tensors_and_lists(tmp_path):
    table = np.zeros(2, [("R", "f4", (3, 3)), ("name", "U4"), ("index", "i1")])
    table["R"], table["name"] = 2, "S9"
    ragged = objects([torch.arange(6.0).view(2, 3).T[1:], np.float32(3)])
    np.save(tmp_path / "a.npy", {"table": table, "more": OrderedDict(ragged=ragged)})
    back = load_pickle(tmp_path / "a.npy")
    np.testing.assert_array_equal(back["table"], table, strict=True)
    assert back["more"]["ragged"][0].tolist() == [[1, 4], [2, 5]] and back["more"]["ragged"][1] == 3


@pytest.mark.parametrize("protocol", [0, 2])
@pytest.mark.parametrize(
    "sparse", [scipy.sparse.csc_matrix, scipy.sparse.csr_matrix, scipy.sparse.coo_matrix]
)
def test_python_2_with_chumpy_and_scipy(tmp_path, protocol, sparse):
    matrix = np.array([[0, -1.5, 0], [2, 0, 0]])
    back = load_pickle(
        python2_pickle(tmp_path / "a.pkl", {b"a": Chumpy(matrix), b"b": sparse(matrix)}, protocol)
    )
    assert back["a"].tolist() == back["b"].tolist() == matrix.tolist()


def test_no_code_runs(tmp_path):
    marker = tmp_path / "ran"
    payload = Call(os.mkdir, (str(marker),))
    (tmp_path / "a.pkl").write_bytes(pickle.dumps(payload))
    np.save(tmp_path / "b.npy", objects([payload]))
    torch.save(payload, tmp_path / "c.pt", _use_new_zipfile_serialization=False)
    nested = Call(torch.storage._load_from_bytes, ((tmp_path / "c.pt").read_bytes(),))
    (tmp_path / "d.pkl").write_bytes(pickle.dumps(nested))
    for name in ("a.pkl", "b.npy"):
        with pytest.raises(UserError, match=r"asks for \w+\.mkdir"):
            load_pickle(tmp_path / name)
    with pytest.raises(UserError, match="more than tensors"):
        load_torch(tmp_path / "c.pt")
    with pytest.raises(UserError, match=r"d\.pkl: not a readable"):
        load_pickle(tmp_path / "d.pkl")
    assert not marker.exists()


def cycle():
    content = []
    content.append(content)
    return content


@pytest.mark.parametrize(
    "content",
    [
        Call(np.ndarray, ((1,), np.dtype(object), b"\x01" * 8)),  # bytes taken as a pointer
        Call(*np.empty(1, object).__reduce__()[:2], (1, (10**9,), np.dtype(object), False, [])),
        Call(bytes, (10**12,)),
        cycle(),
    ],
)
def test_forged_and_endless_content_is_refused(tmp_path, content):
    (tmp_path / "a.pkl").write_bytes(pickle.dumps(content))
    with pytest.raises(UserError, match="not a readable pickle"):
        load_pickle(tmp_path / "a.pkl")
