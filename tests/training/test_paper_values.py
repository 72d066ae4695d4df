"""The experiments of A3GC-IP, AAGC-LSTM, Liao et al. and GAIP, held to the published values.

Where a paper gives none, the value is that of its released code, or the choice in docs/experiments.md.
Parameter counts are worked out here from the layers' shapes.
"""

import json
from dataclasses import asdict
from functools import cache

import pytest
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from zoo.config import CONF
from zoo.core.recipe import make_recipe
from zoo.core.registry import build
from zoo.training.setup import make_augment
from zoo.training.train import _finetuning

PAPERS = ("a3gc", "aagc", "liao", "gaip")


def linear(inputs, outputs):
    return (inputs + 1) * outputs


def recurrent(gates, inputs, hidden, directions=2):
    """Two of torch's layers."""
    return sum(directions * gates * hidden * (n + hidden + 2) for n in (inputs, directions * hidden))


def graph_lstm(inputs, hidden, outputs):
    cells = sum(2 * 4 * (15 * 15 + linear(n + hidden, hidden)) for n in (hidden, 2 * hidden))
    return linear(inputs, hidden) + cells + linear(2 * hidden, outputs) + 2 * 15 * 15


def graph_stages(*hidden):
    return sum(map(graph_lstm, (12, 15, 15), hidden, (3, 3, 9)))


def gaip(kernels=3, released=False):
    """Fig. 4 to 6. The inputs of a stage are (nodes, channels)."""
    count = recurrent(3, 90, 256, directions=1) + 256 + linear(256, 1)
    for inputs, outputs in (([(6, 12)], 15), ([(6, 15)], 69), ([(16, 12), (24, 3)], 90)):
        width = sum(nodes * channels for nodes, channels in inputs)
        count += sum(kernels * (linear(channels, channels) + 2 * nodes**2) for nodes, channels in inputs)
        if released:
            count, width = count + linear(width, 256), 256
        elif kernels:
            count += sum(linear(channels, channels) for _, channels in inputs)
        count += recurrent(3, width, 256) + linear(512, width) + linear(width, outputs)
    return count


LIAO_ENCODER = linear(12, 256) + 4 * 512 * 1026 + 3 * (linear(2 * 512, 512) + recurrent(4, 512, 256))
LIAO_REGRESSORS = 15 * linear(5 * 512, 6) + 36 * 36  # the core joints have 36 descendants in all
LIAO_ATTENTION = 15 * (512 * 512 + linear(512, 512) + 512 + 5)

# Entries.
NETWORK = {"dropout": 0.2, "error": "squared"}
GRAPH = NETWORK | {"adjacency": "released", "cell": None}
STAGES = {"hidden": [256, 64, 128], "position_noise": [0.025, 0.04]}
CELLS = GRAPH | {"adaptive": True, "cell_dropout": 0.3}
A3GC = CELLS | STAGES | {"name": "a3gc", "parameters": 4_506_553, "attention": True}
GGRU = GRAPH | STAGES | {"name": "ggru", "parameters": 2_944_609}
DIP = NETWORK | {"name": "dip", "parameters": 10_671_751, "hidden": 512, "targets": "local"}
TRANSPOSE = NETWORK | STAGES | {"name": "transpose", "parameters": 3_537_198, "position_noise": [0.04, 0.025]}
AAGC = CELLS | {"name": "aagc", "parameters": graph_lstm(12, 512, 9), "hidden": 512}
AAGC |= {"cell_input_dropout": 0.2, "loss_weights": True}
AAGC_TP = AAGC | {"name": "aagc_tp", "parameters": graph_stages(512, 512, 512), "hidden": [512, 512, 512]}
LIAO = {"name": "tcn_kinematic", "parameters": LIAO_ENCODER + LIAO_REGRESSORS + LIAO_ATTENTION, "hidden": 512}
LIAO |= {"decoder": "full", "window": 16, "future": None, "blocks": 3, "dropout": 0.2, "epoch": "supervised"}
LIAO |= {"vertex_weight": 0.01, "keypoint_weight": 1, "rotation_weight": 0.2}
GAIP = NETWORK | {"name": "gaip", "parameters": gaip(), "hidden": 256, "kernels": 3, "interval": 4}
GAIP |= {"pelvis": "aligned", "residual": "input", "position_noise": [0.04, 0.025], "stage_frames": 200}
GAIP |= {"rotation_weight": 300, "position_weight": 240, "adversarial_weight": 0.5}

# Schedules and data: an experiment's first run, and what its second changes.
FIRST = {"steps": 0, "epochs": 100, "batch": 16, "frames": 300, "patience": 3, "validations": 0}
FIRST |= {"lr": 1e-3, "warmup": 0, "schedule": "exponential", "decay": 0.8, "decay_every": 0}
FIRST |= {"clip": 0, "weight_decay": 0, "mirror": True, "noise": 0, "speed": 1, "body": "smpl"}
FIRST |= {"train": {"amass": 1}, "test": ["dip_imu", "totalcapture"], "protocol": None, "mode": "offline"}
FIRST |= {"only_fps": [120, 60, 59], "trim": 6, "split_totalcapture": False}
OF_A3GC = FIRST, {"train": {"dip_imu": 1}, "lr": 1e-4}

ON_DIP, ON_TOTALCAPTURE = ({"train": {name: 1}, "test": [name]} for name in ("dip_imu", "totalcapture"))
BY_AAGC = FIRST | {"decay": 0.96, "decay_every": 2000, "clip": 1, "protocol": "core15"}
BY_AAGC |= {"only_fps": None, "trim": 0, "split_totalcapture": True}
BY_LIAO = BY_AAGC | {"epochs": 200, "batch": 64, "frames": 16, "patience": 0, "clip": 0, "mirror": False}

UNIFIED = {"train": {"amass": 93, "dip_imu": 4, "singleone": 3}}
GAIPS_DATA = FIRST | {"mirror": False, "test": ["dip_imu", "totalcapture", "singleone", "mixamo"]}
BY_GAIP = GAIPS_DATA | {"batch": 64, "frames": 128, "lr": 1e-4, "decay": 1, "patience": 10, "stages_alone": 1}
OF_GAIP = BY_GAIP, UNIFIED | {"stages_alone": 0}

PINS = {
    "a3gc": (A3GC, *OF_A3GC),
    "a3gc_no_attention": (A3GC | {"attention": False, "parameters": graph_stages(256, 64, 128)}, *OF_A3GC),
    "a3gc_no_adaptivity": (A3GC | {"adaptive": False, "parameters": 4_506_553 - 48 * 15 * 15}, *OF_A3GC),
    "a3gc_no_mirror": (A3GC, FIRST | {"mirror": False}, OF_A3GC[1]),
    "a3gc_vs_dip": (DIP, *OF_A3GC),
    "a3gc_vs_dip_global": (DIP | {"targets": "global"}, *OF_A3GC),
    "a3gc_vs_ggru": (GGRU, *OF_A3GC),
    "a3gc_vs_transpose": (TRANSPOSE | STAGES, *OF_A3GC),
    "aagc": (AAGC, BY_AAGC, ON_DIP),
    "aagc_totalcapture": (AAGC, BY_AAGC, ON_TOTALCAPTURE),
    "aagc_no_mirror": (AAGC, BY_AAGC | {"mirror": False}, ON_DIP),
    "aagc_no_weights": (AAGC | {"loss_weights": False}, BY_AAGC, ON_DIP),
    "aagc_no_weights_no_mirror": (AAGC | {"loss_weights": False}, BY_AAGC | {"mirror": False}, ON_DIP),
    "aagc_vs_tp": (AAGC_TP, BY_AAGC, ON_DIP),
    "aagc_vs_tp_totalcapture": (AAGC_TP, BY_AAGC, ON_TOTALCAPTURE),
    "aagc_vs_dip": (DIP, BY_AAGC, ON_DIP),
    "aagc_vs_dip_totalcapture": (DIP, BY_AAGC, ON_TOTALCAPTURE),
    "aagc_vs_transpose": (TRANSPOSE, BY_AAGC, ON_DIP),
    "aagc_vs_transpose_totalcapture": (TRANSPOSE, BY_AAGC, ON_TOTALCAPTURE),
    "liao": (LIAO, BY_LIAO, ON_DIP),
    "liao_totalcapture": (LIAO, BY_LIAO, ON_TOTALCAPTURE),
    "liao_only_regression": (
        LIAO | {"decoder": "only_regression", "parameters": LIAO_ENCODER + LIAO_REGRESSORS},
        BY_LIAO,
        ON_DIP,
    ),
    "liao_mlp": (
        LIAO | {"decoder": "mlp", "parameters": LIAO_ENCODER + linear(5 * 512, 1024) + linear(1024, 90)},
        BY_LIAO,
        ON_DIP,
    ),
    "gaip": (GAIP, *OF_GAIP),
    "gaip_as_released": (
        GAIP | {"pelvis": "world", "residual": "latent", "parameters": gaip(released=True)},
        *OF_GAIP,
    ),
    "gaip_no_sgc": (GAIP | {"kernels": 0, "parameters": gaip(kernels=0)}, *OF_GAIP),
    "gaip_one_kernel": (GAIP | {"kernels": 1, "parameters": gaip(kernels=1)}, *OF_GAIP),
    "gaip_no_adversarial": (GAIP | {"adversarial_weight": 0}, *OF_GAIP),
    "gaip_no_position": (GAIP | {"position_weight": 0}, *OF_GAIP),
    **{f"gaip_k{k}": (GAIP | {"interval": k}, *OF_GAIP) for k in (2, 6, 8)},
    "gaip_finetuned": (
        GAIP,
        BY_GAIP | {"stages_alone": 0.5, "patience": 0},
        {"train": {"dip_imu": 4, "singleone": 3}, "stages_alone": 0, "patience": 10},
    ),
    "gaip_vs_transpose": (TRANSPOSE, GAIPS_DATA | UNIFIED),
    "gaip_vs_dip": (DIP, GAIPS_DATA | UNIFIED),
}


@cache
def count_parameters(settings):
    return sum(parameter.numel() for parameter in build(json.loads(settings)).parameters())


def facts(config):
    """All that a run's settings say, under the pins' names."""
    data, parts = config["data"], config["data"]["parts"]
    return {
        **asdict(make_recipe(config)),
        **asdict(make_augment(config)),
        **config["model"],
        "train": {name: share for name, share in data["train"].items() if share},
        "test": data["test"],
        "only_fps": parts["amass"]["only_fps"],
        "trim": parts["dip_imu"]["trim"],
        "split_totalcapture": parts["totalcapture"]["finetune"],
        "body": "smpl" if "smpl" in config["body"]["_target_"] else "builtin",
        "protocol": config["protocol"],
        "mode": config["mode"],
    }


@pytest.mark.parametrize("name", PINS)
def test_an_experiment_has_its_papers_size_switches_and_schedule(name):
    with initialize_config_dir(str(CONF), version_base=None):
        config = OmegaConf.to_container(compose("train", [f"experiment={name}"]), resolve=True)
    parameters = count_parameters(json.dumps(config["model"] | {"recipes": None}))
    runs = [config] if config["finetune"] is None else [config, _finetuning(config)[0]]
    expected, *changes = PINS[name]
    for run, changed in zip(runs, changes, strict=True):
        expected, found = expected | changed, facts(run) | {"parameters": parameters}
        assert {key: found[key] for key in expected} == expected


def test_every_experiment_of_these_papers_is_pinned():
    names = {path.stem for path in (CONF / "experiment").glob("*.yaml")}
    assert {name for name in names if name.partition("_")[0] in PAPERS} == set(PINS)


def test_the_counts_agree_with_the_figures_that_the_authors_give():
    outer = sum(
        linear(i, h) + linear(2 * h, o) + 450 for i, h, o in ((12, 256, 3), (15, 64, 3), (15, 128, 9))
    )
    biases = 16 * (256 + 64 + 128)
    assert graph_stages(256, 64, 128) - outer - biases == 3_451_440  # A3GC-IP, Section 4.1
    assert AAGC_TP["parameters"] / AAGC["parameters"] == pytest.approx(3, abs=0.01)  # AAGC-LSTM, Section 4.2
    assert gaip(released=True) == pytest.approx(6.47e6 + 0.66e6, abs=1e4)
