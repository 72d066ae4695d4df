"""The two data sets published with GAIP."""

import logging
import re
from collections.abc import Sequence
from functools import partial

from zoo.data.sources.base import Source, Take, find_files, root_path, with_validation
from zoo.formats.datasets.gaip import find_partner, holds_readings, read_gaip

_WHERE = "Get them by way of cslinzhang.github.io/GAIP, and point data.root at their folder."

log = logging.getLogger(__name__)


class _Pairs(Source):
    """The files do not say who is who, so each pair of them counts as one subject: ``train`` or ``test``."""

    word = ""
    """Is in the names of this set's files. The two sets may share a folder."""

    def __init__(self, root: str) -> None:
        self.root = root_path(root)

    def takes(self) -> list[Take]:
        takes = []
        for path in find_files(self.root, {".npy"}, self.expected):
            if self.word in path.stem.lower() and holds_readings(path):
                files = (path, *filter(None, [find_partner(path)]))
                subject = "test" if re.search("_test(?![a-z])", path.stem.lower()) else "train"
                take = Take(path.stem, subject, files, partial(read_gaip, path))
                takes += [take] if subject == "test" else with_validation(take)
        return takes

    def split(self, takes: Sequence[tuple[str, str]]) -> list[str]:
        return ["val" if name.endswith(":val") else subject for name, subject in takes]


class SingleOne(_Pairs):
    """Real sensors on five people: four in the training files, one in the test files."""

    word = "singleone"
    expected = f"Smpl_singleone_imus[_test].npy and Smpl_singleone_motion_SMPL24[_test].npy. {_WHERE}"

    def takes(self) -> list[Take]:
        if takes := super().takes():
            log.info(
                "singleone: its limb sensors seem to have been worn on the hands and feet, with "
                "accelerations as the suit exports them. They are read as forearms and shins, which suits "
                "only GAIP's own protocol."
            )
        return takes


class Mixamo(_Pairs):
    """Animations with sensors that its authors synthesised. A test set."""

    word = "mixamo"
    real_imus = False
    expected = f"mixamoSMPLPos_imu_test.npy and mixamoSMPLPos_motion_SMPL24_test.npy. {_WHERE}"
