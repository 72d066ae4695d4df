"""Starting one process for each device, and passing things among them.

The processes are started here, with torchrun's variables, and not by Lightning, which would run the whole
command line again in each: a sweep would be replayed, and each copy would choose a folder of its own.
"""

import logging
import os
import socket
import sys
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import torch
import torch.multiprocessing as mp

from zoo.errors import UserError, check_choice, check_number
from zoo.logs import report_to_terminal

T = TypeVar("T")


def accelerator(settings: Mapping[str, Any]) -> str:
    """``cpu`` or ``cuda``. Scores are summed in float64, which Apple's GPUs lack."""
    wanted = "cuda" if settings["accelerator"] == "gpu" else settings["accelerator"]
    check_choice("trainer.accelerator", wanted, ("auto", "cpu", "cuda"))
    if wanted == "cuda" and not torch.cuda.is_available():
        raise UserError("trainer.accelerator=cuda, but this PyTorch sees no GPU. Use cpu, or a CUDA build.")
    return "cuda" if wanted != "cpu" and torch.cuda.is_available() else "cpu"


def layout(settings: Mapping[str, Any]) -> tuple[int, int]:
    """The processes on each machine, and the machines. A launcher's numbers come first."""
    if "LOCAL_WORLD_SIZE" in os.environ:
        local = int(os.environ["LOCAL_WORLD_SIZE"])
        return local, int(os.environ["WORLD_SIZE"]) // local
    if _under_srun():
        nodes = int(os.environ.get("SLURM_NNODES", 1))
        return int(os.environ["SLURM_NTASKS"]) // nodes, nodes
    most = torch.cuda.device_count() if accelerator(settings) == "cuda" else None
    devices = (most or 2) if settings["devices"] == "auto" else settings["devices"]
    check_number("trainer.devices", devices, 1, most or 256, whole=True)
    return devices, 1


def launch(job: Callable[..., object], config: dict[str, Any], *arguments: object) -> None:
    """Run ``job(config, *arguments)`` here, or in one new process for each device."""
    devices, _ = layout(config["trainer"])
    if devices == 1 or "LOCAL_RANK" in os.environ or _under_srun():
        _work(job, config, arguments)
        return
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    errors = mp.get_context("spawn").SimpleQueue()
    shared = (devices, port, errors, job, config, arguments)
    processes = mp.start_processes(_child, shared, devices, join=False)
    logging.getLogger("torch.multiprocessing.spawn").setLevel(logging.ERROR)
    try:
        while not processes.join(grace_period=5):
            pass
    except (mp.ProcessExitedException, mp.ProcessRaisedException):
        if errors.empty():
            raise
        raise UserError(errors.get()) from None
    finally:
        for process in processes.processes:
            process.terminate()
            process.join()


def is_first() -> bool:
    """Whether this is the one process that writes files and talks."""
    return int(os.environ.get("RANK") or (_under_srun() and os.environ["SLURM_PROCID"]) or 0) == 0


def from_first(value: T) -> T:
    """The first process's ``value``, on every process. Machines need not share a disk."""
    if not torch.distributed.is_initialized():
        return value
    box = [value]
    torch.distributed.broadcast_object_list(box)
    return box[0]


def _under_srun() -> bool:
    return int(os.environ.get("SLURM_NTASKS", 1)) > 1 and "SLURM_STEP_ID" in os.environ


def _work(job: Callable[..., object], config: dict[str, Any], arguments: tuple[object, ...]) -> None:
    if not is_first():
        logging.getLogger("zoo").setLevel(logging.ERROR)
    job(config, *arguments)
    if torch.distributed.is_initialized():
        torch.distributed.barrier()
        torch.distributed.destroy_process_group()


def _child(rank: int, count: int, port: int, errors: Any, *work: Any) -> None:
    numbers = {"RANK": rank, "LOCAL_RANK": rank, "WORLD_SIZE": count, "LOCAL_WORLD_SIZE": count}
    os.environ.update({key: str(value) for key, value in numbers.items()})
    os.environ.update(MASTER_ADDR="127.0.0.1", MASTER_PORT=str(port))
    if sys.platform == "linux":
        os.environ.setdefault("GLOO_SOCKET_IFNAME", "lo")
    report_to_terminal()
    try:
        _work(*work)
    except UserError as error:
        errors.put(str(error))
        sys.exit(1)
