"""MLflow's server on loopback, for as long as a block lasts."""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NoReturn

import psutil

from zoo.errors import UserError
from zoo.files import decode
from zoo.tracking.store import database_file, tracking_uri, without_passwords

HOST = "127.0.0.1"
PORTS = range(5000, 5100)

_START_SECONDS, _STOP_SECONDS = 180, 10


@dataclass
class Server:
    port: int
    process: psutil.Popen
    log: Path

    @property
    def address(self) -> str:
        return f"http://{HOST}:{self.port}"

    def wait(self) -> NoReturn:
        """Until an interrupt: a server that ends by itself has failed."""
        self.process.wait()
        self.fail("stopped")

    def fail(self, how: str) -> NoReturn:
        last = decode(self.log.read_bytes()[-4000:]).strip().rpartition("\n")[2]
        raise UserError(
            f"MLflow's server {how}. The last line of its log: {without_passwords(last)[:300] or '(none)'}"
        )


def free_port(wanted: int | None) -> int:
    """The wanted port, or else the first free one of ``PORTS``."""
    for port in PORTS if wanted is None else [wanted]:
        with socket.socket() as probe:
            if os.name == "posix":  # as the server will; on Windows this would take a port that is in use
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            try:
                probe.bind((HOST, port))
            except OSError as error:
                reason = error.strerror
            else:
                return port
    if wanted is None:
        raise UserError(f"Ports {PORTS[0]} to {PORTS[-1]} cannot be used ({reason}). Name one with port=.")
    raise UserError(f"port={wanted} cannot be used ({reason}). Name another, or leave it out.")


@contextmanager
def serving(port: int) -> Iterator[Server]:
    """A server that answers. One worker and no job runners take a seventh of the default's memory."""
    file = database_file()
    store = f"sqlite:///{file.as_posix()}" if file else tracking_uri()
    # The store's address may hold a password, which other users could read on a command line.
    variables = {"MLFLOW_BACKEND_STORE_URI": store, "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    with TemporaryDirectory() as folder, (log := Path(folder, "log.txt")).open("wb") as output:
        artifacts = ((file.parent if file else Path.cwd()) / "artifacts").as_uri()
        command = [
            sys.executable,
            "-m",
            "mlflow",
            "server",
            f"--host={HOST}",
            f"--port={port}",
            "--workers=1",
        ]
        command += ["--no-serve-artifacts", f"--default-artifact-root={artifacts}"]
        streams = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": subprocess.STDOUT}
        process = psutil.Popen(command, env=os.environ | variables, cwd=folder, **streams)
        try:
            server, deadline = Server(port, process, log), time.monotonic() + _START_SECONDS
            while not _responds(port):
                if process.poll() is not None or time.monotonic() > deadline:
                    server.fail("did not start")
                time.sleep(0.2)
            yield server
        finally:
            _stop(process)


def _responds(port: int) -> bool:
    with suppress(OSError, HTTPException), closing(HTTPConnection(HOST, port, timeout=2)) as connection:
        connection.request("GET", "/health")
        return connection.getresponse().status == 200
    return False


def _stop(process: psutil.Popen) -> None:
    processes = [process]
    with suppress(psutil.Error):
        processes += process.children(recursive=True)
    for member in processes:
        with suppress(psutil.Error):
            member.terminate()
    for member in psutil.wait_procs(processes, _STOP_SECONDS)[1]:
        with suppress(psutil.Error):
            member.kill()
