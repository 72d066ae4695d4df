"""The kernels in C, against the cells' equations and against the fused loop in torch."""

import ctypes
import os
import shutil
import sys

import pytest
import torch
from hypothesis import example, given, settings
from hypothesis import strategies as st

from tests.nn.graph.test_network import CELLS, outputs_and_gradients
from zoo.nn.graph.fused import packing
from zoo.nn.graph.fused.compiled import build, large_products, steps
from zoo.nn.graph.network import GraphNetwork, unfused

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or not shutil.which("cc") or os.environ.get("ZOO_KERNELS") == "0",
    reason="the kernels need Linux and a C compiler",
)
LENGTHS = [5, 1, 7, 7, 2, 6]


def network_of(cell, hidden=16):
    torch.manual_seed(0)
    network = GraphNetwork(2, hidden, 3, torch.rand(15, 15) / 8, CELLS[cell]).eval()
    for parameter in network.parameters():
        parameter.data += torch.randn_like(parameter) / 20
    return network, torch.randn(len(LENGTHS), max(LENGTHS), 15, 2)


def assert_near(found, expected, share):
    for one, other in zip(found, expected, strict=True):
        assert (one - other).norm() <= share * other.norm()


def seeded(network, values, lengths=LENGTHS):
    torch.manual_seed(1)
    return outputs_and_gradients(network, values, lengths)


@pytest.fixture
def calls(monkeypatch):
    """The names of the kernels that have run."""
    names, call = set(), steps._Pass.call
    monkeypatch.setattr(steps._Pass, "call", lambda run, name: names.add(name) or call(run, name))
    return names


@pytest.fixture
def rebuilt():
    """For a test that builds the library in another way."""
    build._library.cache_clear()
    yield
    build._library.cache_clear()


@pytest.mark.parametrize("cell", CELLS)
@settings(max_examples=5)
@example(lengths=[2, 3, 1, 3, 3, 2, 3, 3, 1], spare=1, rows=100, hidden=64, library="kernels")
@given(
    lengths=st.lists(st.integers(1, 5), min_size=1, max_size=6),
    spare=st.integers(0, 2),
    rows=st.sampled_from([1, 100, 2048]),
    hidden=st.sampled_from([16, 32, 48]),
    library=st.sampled_from(["kernels", "torch"]),
)
def test_outputs_and_gradients_equal_the_equations(cell, calls, lengths, spare, rows, hidden, library):
    network, _ = network_of(cell, hidden)
    values = torch.randn(len(lengths), max(lengths) + spare, 15, 2)
    expected = outputs_and_gradients(unfused(network).double(), values.double(), lengths)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(packing, "_ROWS", rows)
        patch.setenv("ZOO_MATMUL", library)
        found = outputs_and_gradients(network, values, lengths)
        with torch.no_grad():  # which saves nothing, and so takes other branches
            assert network(values, lengths)[0, : lengths[0]].equal(found[0][: lengths[0]])
    assert_near(found, expected, 1e-4)
    assert ("gru_backward" if cell == "ggru" else "lstm_backward") in calls


@pytest.mark.parametrize("cell", ["a3gc", "aagc"])
def test_a_seed_drops_the_same_values_as_without_the_kernels(cell, calls, monkeypatch):
    network, values = network_of(cell)
    monkeypatch.setenv("ZOO_KERNELS", "0")
    expected = seeded(network.train(), values)
    assert not calls
    monkeypatch.setenv("ZOO_KERNELS", "1")
    assert_near(seeded(network, values), expected, 1e-4)
    assert calls


@pytest.mark.parametrize("cell", ["a3gc", "ggru"])
def test_bfloat16_is_close_to_float32(cell, calls):
    network, values = network_of(cell, 32)
    with torch.autocast("cpu", dtype=torch.bfloat16):
        rough = seeded(network.train(), values)
    assert calls
    exact = seeded(network, values)
    assert_near(rough, exact, 0.03)
    assert not rough[0].equal(exact[0])


@pytest.mark.parametrize("cell", ["a3gc", "ggru"])
def test_the_number_of_threads_does_not_change_the_cells_results(cell):
    network, values = network_of(cell)
    alone = seeded(network, values)
    torch.set_num_threads(3)
    try:
        together = seeded(network, values)
    finally:
        torch.set_num_threads(1)
    assert_near(together, alone, 1e-6)  # torch's own layers do round differently


@pytest.mark.parametrize("cell", ["a3gc", "ggru"])
def test_huge_values_saturate_and_nan_spreads(cell):
    network, values = network_of(cell)
    values[0] *= 1e6
    values[1, 0] = torch.nan
    found, expected = (path(values, LENGTHS) for path in (network, unfused(network)))
    assert found[1, 0].isnan().all() and found[2:].isfinite().all()
    torch.testing.assert_close(found[0], expected[0], atol=0.02, rtol=0)


def test_lengths_that_do_not_fit_the_batch_are_refused():
    network, values = network_of("aagc")
    for lengths in ([8] * 6, [7] * 7, [7] * 5, [-1, *LENGTHS[1:]]):
        with pytest.raises(ValueError, match=r"fit|lengths"):
            network(values, lengths)


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
@settings(max_examples=10)
@given(st.integers(1, 300), st.sampled_from([16, 48, 272]), st.sampled_from([16, 32, 192]))
def test_large_products_equal_torchs(dtype, rows, inner, columns):
    torch.manual_seed(0)
    left, right, other = (
        torch.randn(2, *shape).to(dtype) for shape in ((rows, inner), (inner, columns), (rows, columns))
    )
    total = torch.ones(2, inner, columns)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ZOO_MATMUL", "kernels")
        projected = large_products.times(right)(left)
        large_products.add_product(total, left, other)
    expected = left.double() @ right.double(), 1 + left.double().mT @ other.double()
    assert_near([projected, total], expected, 1e-5 if dtype == torch.float32 else 4e-3)


@pytest.mark.skipif(torch.backends.cpu.get_cpu_capability() != "AVX512", reason="these are the usual ones")
def test_the_kernels_for_narrower_vectors_agree(rebuilt, monkeypatch):
    """Here in bfloat16 without its instructions, which leaves the most code that the other tests miss."""
    monkeypatch.setattr(torch.backends.cpu, "get_cpu_capability", lambda: "AVX2")
    assert build.library(torch.bfloat16).lanes() == 8
    for cell in ("a3gc", "ggru"):
        network, values = network_of(cell, 32)
        with torch.autocast("cpu", dtype=torch.bfloat16):
            rough = seeded(network, values)
        assert_near(rough, seeded(unfused(network), values), 0.03)


@pytest.mark.parametrize("compiler", [None, "false", "no-such-compiler"])
def test_without_a_working_compiler_torch_takes_over(compiler, rebuilt, calls, monkeypatch, caplog, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("CC", compiler or "")
    if compiler is None:
        monkeypatch.setenv("PATH", str(tmp_path))
    network, values = network_of("a3gc")
    assert_near(seeded(network, values), seeded(unfused(network), values), 1e-4)
    assert not calls and not list(tmp_path.rglob("*.so"))
    assert caplog.text.count("could not be compiled") == (compiler is not None)


def test_a_damaged_library_is_built_again_and_a_sound_one_is_not(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(build, "_HERE", tmp_path)
    (tmp_path / "kernels.c").write_text("int answer(void) { return 42; }")
    file = build._built(["cc"], torch.float32)
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    file = build._built(["cc"], torch.float32)
    assert ctypes.CDLL(str(file)).answer() == 42
    monkeypatch.setattr(build, "_run", None)
    assert build._built(["cc"], torch.float32) == file


def test_bfloat16_runs_in_torch_if_only_its_own_library_could_be_built(calls, monkeypatch):
    built = build._library
    monkeypatch.setattr(build, "_library", lambda dtype: None if dtype == torch.float32 else built(dtype))
    network, values = network_of("a3gc")
    with torch.autocast("cpu", dtype=torch.bfloat16):
        rough = seeded(network, values)
    assert not calls
    assert_near(rough, seeded(network, values), 0.03)


@pytest.mark.parametrize("cell", ["a3gc", "ggru"])
def test_a_second_backward_pass_gives_the_same_gradients(cell):
    network, values = network_of(cell)
    loss = network.train()(values, LENGTHS).square().sum()
    first, second = (torch.autograd.grad(loss, [*network.parameters()], retain_graph=True) for _ in range(2))
    assert all(map(torch.equal, first, second))
