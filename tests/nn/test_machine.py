import pytest
import torch

from zoo.nn import machine


@pytest.fixture
def ask(monkeypatch, tmp_path):
    """Asks as a new process would, on a machine where the two jobs take the given times."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(machine, "timeit", lambda job, number: job())

    def run(first, second, question="this against that"):
        monkeypatch.setattr(machine, "_answers", {})
        return machine.is_faster(question, lambda: (lambda: first, lambda: second))

    return run


def test_the_first_answer_is_kept_whatever_later_timings_say(ask):
    assert ask(1, 2) and ask(2, 1)
    assert not ask(2, 1, "another") and not ask(1, 2, "another")


def test_a_slight_gain_does_not_count(ask):
    assert not ask(1, 1.03)


def test_another_processor_is_measured_anew(ask, monkeypatch):
    assert ask(1, 2)
    monkeypatch.setattr(machine, "processor", lambda: "another")
    assert not ask(2, 1)


def test_an_answer_that_cannot_be_kept_is_no(ask, monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    assert not ask(1, 2)


def test_measuring_leaves_the_random_numbers_and_threads_alone(monkeypatch, tmp_path):
    from zoo.nn.graph.fused.product import _HAS_ONEDNN, onednn_is_on

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(machine, "_answers", {})
    monkeypatch.setattr(machine, "_TURNS", 1)
    state, threads = torch.get_rng_state(), torch.get_num_threads()
    onednn_is_on()
    assert len(list(tmp_path.rglob("faster-*.txt"))) == _HAS_ONEDNN
    assert torch.get_rng_state().equal(state) and torch.get_num_threads() == threads
