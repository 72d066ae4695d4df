"""Checkpoints in MLflow: fetching them by ``runs:/`` and ``models:/`` addresses, and registering them."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any

from zoo.errors import UserError
from zoo.files import read_text
from zoo.tracking.store import existing_store

BEST = "best.ckpt"

_RUN = re.compile(r"runs:/(\w+)(?:/(.*))?", re.ASCII)
_MODEL = re.compile(r"models:/([^/@:]+)(?:/(\d{1,9}|latest)|@([\w-]+))?")
_FORMS = "runs:/RUN_ID, models:/NAME, models:/NAME/VERSION or models:/NAME@ALIAS"


def is_address(text: object) -> bool:
    return str(text).startswith(("runs:", "models:"))


@contextmanager
def fetched(address: str, max_bytes: int) -> Iterator[Path]:
    """A temporary copy of the one file that the address stands for. MLflow's model loaders are not used."""
    run, model = _RUN.fullmatch(address), _MODEL.fullmatch(address)
    if not (run or model):
        raise UserError(f"{address} is not an address. Write {_FORMS}.")
    with TemporaryDirectory() as folder:
        with existing_store(address) as client:
            run_id, name = _registered(client, *model.groups()) if model else run.groups()  # type: ignore[union-attr]
            name = name or BEST
            if name.startswith("/") or "\\" in name or ".." in PurePosixPath(name).parts:
                raise UserError(f"{address} leads out of its run. Write {_FORMS}.")
            parent = name.rpartition("/")[0] or None
            files = {file.path: file for file in client.list_artifacts(run_id, parent) if not file.is_dir}
            if name not in files:
                raise UserError(
                    f"{address}: run {run_id} has no file {name}. A finished run of `imu-zoo train` has "
                    f"{BEST}, unless its artifacts were moved."
                )
            if (files[name].file_size or 0) > max_bytes:
                raise UserError(f"{address} is over the limit of {max_bytes >> 20} MB for a checkpoint.")
            path = Path(client.download_artifacts(run_id, name, folder))
        yield path


def find_run(text: str) -> str:
    """The id of the run that ``run=`` names: by its folder, its id or its address."""
    record = Path(text.removesuffix(BEST)).expanduser() / "run.json"
    found: object = text
    if record.exists():
        try:
            found = json.loads(read_text(record, 1 << 20))["mlflow_run"]
        except (ValueError, KeyError, TypeError) as error:
            raise UserError(f"{record} is damaged. Give the run's id in MLflow instead.") from error
        if found is None:
            raise UserError(
                f"The run in {text} was not tracked. Repeat its command with resume=true and tracking on."
            )
    if match := re.fullmatch(rf"(?:runs:/)?([0-9a-f]{{32}})(?:/|/{re.escape(BEST)})?", str(found)):
        return match[1]
    raise UserError(f"run={text} is neither the folder of a training run nor the id of one in MLflow.")


def register(run_id: str, name: str, alias: str | None, about: dict[str, str]) -> int:
    """The version of the model ``name`` that holds the run's best checkpoint. It is made if need be."""
    from mlflow.exceptions import MlflowException

    if not _MODEL.fullmatch(f"models:/{name}") or re.search("[/@]", name) or name != name.strip():
        raise UserError(f"name={name} cannot be part of an address. Leave out / @ : and outer spaces.")
    if alias is not None and not re.fullmatch(r"(?!(latest|v\d+)$)[\w-]{1,255}", alias, re.ASCII | re.I):
        raise UserError(f"alias={alias} must be letters, digits, _ and -, and neither latest nor like v1.")
    source = f"runs:/{run_id}/{BEST}"
    assert _RUN.fullmatch(source), "the id is written into a query"
    with existing_store(f"name={name}") as client:
        try:
            client.create_registered_model(name)
        except MlflowException as error:
            if error.error_code != "RESOURCE_ALREADY_EXISTS":
                raise
        earlier = client.search_model_versions(f"run_id = '{run_id}'")
        version = next((one for one in earlier if (one.name, one.source) == (name, source)), None)
        version = version or client.create_model_version(name, source, run_id, tags=about)
        if alias is not None:
            client.set_registered_model_alias(name, alias, version.version)
    return int(version.version)


def _registered(client: Any, name: str, number: str | None, alias: str | None) -> tuple[str, str]:
    """The run of a model's version, and the file in it."""
    if alias:
        version = client.get_model_version_by_alias(name, alias)
    elif number and number != "latest":
        version = client.get_model_version(name, number)
    elif versions := client.get_registered_model(name).latest_versions:
        version = max(versions, key=lambda one: int(one.version))
    else:
        raise UserError(f"The model '{name}' has no version. Add one with `imu-zoo register`.")
    if version.run_id:  # a source can name any place; only the run's own files are fetched
        for root in (f"runs:/{version.run_id}/", client.get_run(version.run_id).info.artifact_uri + "/"):
            if version.source.startswith(root):
                return version.run_id, version.source.removeprefix(root)
    raise UserError(
        f"Version {version.version} of the model '{name}' is not a file of a run. "
        "Register checkpoints with `imu-zoo register`."
    )
