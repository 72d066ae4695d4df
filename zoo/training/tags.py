"""The tags by which ``compare`` knows what a run was tested on, and what it started from."""

import json
from collections.abc import Mapping
from typing import Any

from zoo.core import checkpoint
from zoo.core.entry import Entry
from zoo.data.datamodule import PoseDataModule
from zoo.tracking.tracker import TEST_SETS_TAG


def lineage_and_tests(
    model: Entry, data: PoseDataModule, split: str, start: Mapping[str, Any] | None = None
) -> dict[str, str]:
    """Each test set is described alone, so that it ranks with the same set in any other company."""
    sets = {
        name: {
            "fingerprint": data.fingerprint([name]),
            "about": data.describe(name),
            "frame_step": model.needs.frame_step,
            "images": model.needs.image_size > 0,
            "simulator": data.simulator,
            "seen_subjects": len(data.known_people(model.about, name, split)),
        }
        for name in data.test_sets
    }
    tags = {TEST_SETS_TAG: json.dumps(sets), "monitor": model.monitor}
    if start is not None:
        tags["init_id"] = checkpoint.identity(start["entry"], start["settings"], start["state_dict"])
    return tags
