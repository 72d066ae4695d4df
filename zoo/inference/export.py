"""ONNX files that do what ``model.stream()`` does: calibrated readings in, one frame's pose out."""

import contextlib
import io
import json
import logging
import warnings
from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import roma
import torch
from torch import Tensor, nn

from zoo import __version__
from zoo.body.body import Body
from zoo.body.skeleton import SKELETON
from zoo.data.batch import Batch
from zoo.data.pose import Pose
from zoo.errors import UserError
from zoo.files import atomic
from zoo.inference.readings import Inputs, given_options
from zoo.inference.windows import displacement
from zoo.sensors.imu import FPS
from zoo.sensors.imu.calibration import pose_orientations
from zoo.sensors.imu.synthesis import acceleration_of, synthesise
from zoo.sensors.layout import ALL_SENSORS

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
OPSET = 18
TOLERANCE = 1e-3
"""Of rotation matrices' entries (0.06 degrees), and of positions in metres."""

_CHECKED_FRAMES = {"step": 240, "window": 40}
_SILENT_FRAMES = slice(28, 34)  # of the first sensor, for an entry that takes any layout
_CALIBRATION_FRAMES = slice(120, 150)  # in the N-pose, after which such an entry may compute differently


class _Window(nn.Module):
    """The pose at the current frame of a window of readings. A path is the sum of its displacements."""

    def __init__(self, model: Any, inputs: Inputs) -> None:
        super().__init__()
        self.model, self.inputs = model, inputs

    def forward(self, orientation: Tensor, acceleration: Tensor) -> dict[str, Tensor]:
        orientation, acceleration = self.inputs.for_entry(orientation[None], acceleration[None])
        pose, paths = self.model._in_window(Batch.of(orientation, acceleration, self.inputs.taken))
        past = self.model.needs.online_window[0]
        step = {} if paths is None else {"displacement": displacement(paths, past)[0] * self.inputs.scale}
        return _outputs(self.inputs.for_subject(pose[0])) | step


class _Step(nn.Module):
    """One frame of a causal entry. Its state is one vector, less the initial state, so zeros start it."""

    start: Tensor

    def __init__(self, model: Any, inputs: Inputs) -> None:
        super().__init__()
        self.model, self.inputs = model, inputs.for_advance()
        start = model.initial_state(1)
        self.parts = [(part.shape, part.dtype) for part in start]
        self.register_buffer("start", _flat(start))

    def forward(self, orientation: Tensor, acceleration: Tensor, state: Tensor) -> dict[str, Tensor]:
        pieces = (state + self.start).split([shape.numel() for shape, _ in self.parts])
        parts = tuple(
            piece.reshape(shape).to(kind) for piece, (shape, kind) in zip(pieces, self.parts, strict=True)
        )
        readings = self.inputs.for_entry(orientation[None, None], acceleration[None, None])
        pose, parts = self.model.advance(*readings, parts)
        return _outputs(self.inputs.for_subject(pose[0, 0])) | {"next_state": _flat(parts) - self.start}


def export_onnx(
    model: Any, path: Path, sensors: str | Sequence[str] | None = None, height: float | None = None
) -> float:
    """Write an IMU entry to ``path`` if onnxruntime agrees with torch; return the largest difference.

    ``sensors`` and ``height`` are as in ``model.stream``, and are fixed in the file.
    """
    if model.needs.cameras:
        raise UserError(f"{model.name} needs cameras, and only IMU entries can be exported.")
    missing = [name for name in ("onnx", "onnxruntime", "onnxscript") if find_spec(name) is None]
    if missing:
        raise UserError(f'Exporting needs {", ".join(missing)}. Run: pip install "imu-zoo[onnx]"')
    kind = "step" if hasattr(model, "advance") else "window"
    inputs = Inputs.of(model.name, model.needs, sensors, height)
    readings = _checked_readings(inputs, _CHECKED_FRAMES[kind])
    with model.evaluating():
        stream = model.stream(**given_options(sensors=sensors, height=height))
        on_device = [part.to(model.device) for part in readings]
        expected = [stream(*frame) for frame in zip(*readings, strict=True)]
        example: tuple[Tensor, ...]
        if kind == "step":
            module: nn.Module = _Step(model, inputs)
            example = (on_device[0][0], on_device[1][0], torch.zeros_like(module.get_buffer("start")))
        else:
            frames = torch.arange(sum(model.needs.online_window) + 1) % len(expected)
            module, example = _Window(model, inputs), tuple(part[frames] for part in on_device)
        log.info(f"Tracing {model.name}; a deep recurrent entry takes a minute.")
        metadata = _metadata(model.name, kind, stream.delay, inputs.given, height)
        content = _trace(module.eval(), example, model.name, metadata)
    difference = _compare(content, readings, expected, model.name)
    if not difference <= TOLERANCE:
        raise UserError(
            f"{model.name} in onnxruntime differs from torch by {difference:.2g}, over the limit of "
            f"{TOLERANCE:g}. Nothing was written. Look for control flow that depends on the readings."
        )
    with atomic(path) as partial:
        partial.write_bytes(content)
    return difference


def _outputs(pose: Pose) -> dict[str, Tensor]:
    travel = {} if pose.translation is None else {"translation": pose.translation}
    return {"rotations": pose.rotations, "joints": pose.joints, **travel}


def _flat(state: tuple[Tensor, ...]) -> Tensor:
    return torch.cat([part.flatten().float() for part in state])


def _metadata(
    entry: str, kind: str, delay: int, sensors: Sequence[str], height: float | None
) -> dict[str, str]:
    values = {
        "format_version": FORMAT_VERSION,
        "zoo_version": __version__,
        "entry": entry,
        "kind": kind,
        "delay": delay,
        "fps": FPS,
        "sensors": sensors,
        "height": None if height is None else float(height),
        "joints": SKELETON.names,
        "parents": SKELETON.parents,
        "conventions": "x left, y up, z forward; SI units; bone-to-world; acceleration without gravity",
    }
    return {name: value if isinstance(value, str) else json.dumps(value) for name, value in values.items()}


def _checked_readings(inputs: Inputs, frames: int) -> tuple[Tensor, Tensor]:
    orientation, acceleration = _motion(inputs.given, frames)
    if inputs.any_layout:
        orientation[_SILENT_FRAMES, 0], acceleration[_SILENT_FRAMES, 0] = 0, 0
        orientation[_CALIBRATION_FRAMES] = pose_orientations("n", inputs.given)
        acceleration[_CALIBRATION_FRAMES] = 0.1  # an accelerometer's bias
    return orientation, acceleration


def _motion(sensors: tuple[str, ...], frames: int) -> tuple[Tensor, Tensor]:
    """The readings of a body that turns, travels and swings every joint."""
    generator = torch.Generator().manual_seed(0)
    speed, phase = torch.rand(2, len(SKELETON), 3, generator=generator) * 2 * torch.pi
    time = torch.arange(frames)[:, None] / FPS
    swing = 0.25 * (time[..., None] * speed + phase).sin()
    swing[:, 0, 1:2] += time
    orientation, sites = synthesise(Body(), roma.rotvec_to_rotmat(swing), 0.1 * (time * speed[0]).sin())
    columns = [ALL_SENSORS.index(name) for name in sensors]
    return orientation[:, columns], acceleration_of(sites).float()[:, columns]


def _trace(module: nn.Module, example: tuple[Tensor, ...], name: str, metadata: dict[str, str]) -> bytes:
    try:
        with _silenced():
            program = torch.onnx.export(
                module,
                example,
                input_names=["orientation", "acceleration", "state"][: len(example)],
                output_names=list(module(*example)),
                opset_version=OPSET,
                dynamo=True,
                verbose=False,
            )
    except Exception as error:  # the exporter has many kinds of its own
        cause = str(error.__cause__ or error).strip().partition("\n")[0][:200]
        raise UserError(
            f"{name} cannot be traced for ONNX ({cause}). ZOO_TRACEBACK=1 shows where."
        ) from error
    assert program is not None
    proto = program.model_proto
    graph = proto.graph
    for item in (graph, *graph.node, *graph.value_info, *graph.input, *graph.output, *graph.initializer):
        del item.metadata_props[:]  # stack traces, with this machine's paths
    for key, value in metadata.items():
        proto.metadata_props.add(key=key, value=value)
    return bytes(proto.SerializeToString())


@contextlib.contextmanager
def _silenced() -> Iterator[None]:
    """The exporter prints its progress through logging, warnings and stderr."""
    before = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stderr(io.StringIO()):
            yield
    finally:
        logging.disable(before)


def _compare(
    content: bytes, readings: tuple[Tensor, Tensor], expected: list[Pose | None], name: str
) -> float:
    """Run the file frame by frame, as an application would, and hold it against the stream's poses."""
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = torch.get_num_threads(), 4
    orientation, acceleration = (part.numpy() for part in readings)
    differences: list[float] = []
    place = None
    try:
        session = onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
        names = [output.name for output in session.get_outputs()]
        state = {item.name: np.zeros(item.shape, np.float32) for item in session.get_inputs()[2:]}
        window = session.get_inputs()[0].shape[0]
        for frame, pose in enumerate(expected):
            at = frame if state else np.arange(frame + 1 - window, frame + 1).clip(0)
            feed = {"orientation": orientation[at], "acceleration": acceleration[at], **state}
            result = dict(zip(names, session.run(None, feed), strict=True))
            state = {"state": result["next_state"]} if state else {}
            if "displacement" in result and pose is not None and pose.translation is not None:
                place = pose.translation.cpu().numpy() if place is None else place + result["displacement"]
                result |= {"joints": result["joints"] - result["translation"] + place, "translation": place}
            wanted = {} if pose is None else _outputs(pose)
            differences += [np.abs(result[key] - value.cpu().numpy()).max() for key, value in wanted.items()]
    except Exception as error:  # onnxruntime's errors share no other base
        cause = str(error).strip().partition("\n")[0][:200]
        raise UserError(f"onnxruntime cannot run {name} ({cause}). Nothing was written.") from error
    return float(np.max(differences))
