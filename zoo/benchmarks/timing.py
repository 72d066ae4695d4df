"""Measuring time, memory and arithmetic."""

import os
import statistics
import time
from collections.abc import Callable, Sequence
from itertools import accumulate
from unittest.mock import patch

import torch
from torch.profiler import ProfilerActivity, profile
from torch.utils.flop_counter import FlopCounterMode

from zoo.nn import machine
from zoo.nn.graph.fused.product import product

Job = Callable[[], object]


def seconds(jobs: Sequence[Job], repeats: int, warm: bool = True) -> list[float]:
    """The median time of each job. They alternate, so that a change in the machine's speed affects all."""
    rounds = [[_once(job) for job in jobs] for _ in range(repeats + warm)]
    return [statistics.median(times) for times in zip(*rounds[warm:], strict=True)]


def _once(job: Job) -> float:
    _synchronize()
    start = time.perf_counter()
    job()
    _synchronize()
    return time.perf_counter() - start


def _synchronize() -> None:
    if torch.cuda.is_initialized():
        torch.cuda.synchronize()


def peak_bytes(job: Job, device: torch.device) -> int:
    """The most memory that tensors made during the job hold at one time."""
    if device.type == "cuda":
        torch.cuda.reset_peak_memory_stats(device)
        before = torch.cuda.memory_allocated(device)
        job()
        return torch.cuda.max_memory_allocated(device) - before
    os.environ.setdefault("KINETO_LOG_LEVEL", "6")  # or the profiler announces its start and stop
    with profile(activities=[ProfilerActivity.CPU], profile_memory=True) as record:
        job()
    events = [event for event in record.profiler.kineto_results.events() if event.name() == "[memory]"]
    return max(accumulate(event.nbytes() for event in sorted(events, key=lambda e: e.start_ns())), default=0)


def flops(job: Job) -> int:
    """The operations in the job's matrix products. torch can count only its own."""
    with FlopCounterMode(display=False) as counter:
        with_variables(job, ZOO_KERNELS="0", ZOO_MATMUL="torch")()
    return counter.get_total_flops()


def with_variables(job: Job, **variables: str) -> Job:
    return patch.dict(os.environ, variables)(lambda: job())


def product_jobs(device: torch.device) -> tuple[Job, Job, int]:
    """A matrix product large enough for full speed, by ``torch.mm`` and by ``product``; its operations."""
    size = 2048 if device.type == "cpu" else 8192
    left, right, result = torch.randn(3, size, size, device=device)
    return lambda: torch.mm(left, right, out=result), lambda: product(left[None], right[None]), 2 * size**3


def hardware(device: torch.device) -> str:
    name = torch.cuda.get_device_name(device) if device.type == "cuda" else machine.processor()
    return f"{name}, {torch.get_num_threads()} thread(s), torch {torch.__version__}"


def has_bfloat16(device: torch.device) -> bool:
    """Whether the device multiplies it itself. Elsewhere torch emulates it, slowly."""
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return "avx512_bf16" in machine.cpuinfo("flags").split()
