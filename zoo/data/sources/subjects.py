"""Who moves in a file of a published data set. The same people turn up in several sets."""

import re
from pathlib import Path

TOTALCAPTURE_TAKE = re.compile(r"s([1-5])[_/](acting|freestyle|rom|walking)")

# AMASS's subsets, by their SMPL+H names, with what other releases call them.
_AMASS = {
    "ACCAD": (), "BioMotionLab_NTroje": ("BMLrub",), "BMLhandball": (), "BMLmovi": (), "CMU": (), "CNRS": (),
    "DanceDB": (), "DFaust_67": ("DFaust",), "EKUT": (), "Eyes_Japan_Dataset": (), "GRAB": (), "HUMAN4D": (),
    "HumanEva": (), "KIT": (), "LARa": (), "MOYO": (), "MPI_HDM05": ("HDM05",), "MPI_Limits": ("PosePrior",),
    "MPI_mosh": ("MoSh",), "SFU": (), "SOMA": (), "SSM_synced": ("SSM",), "TCD_handMocap": ("TCDHands",),
    "TotalCapture": (), "Transitions_mocap": ("Transitions",), "WEIZMANN": (),
}  # fmt: skip


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


_SPELLINGS = {_plain(other): name for name, others in _AMASS.items() for other in (name, *others)}


def amass_subset(name: str) -> str | None:
    """The usual name of a subset, from any of its spellings."""
    return _SPELLINGS.get(_plain(name))


def amass_subject(path: Path) -> str:
    """``SUBSET/SUBJECT`` of a file in AMASS's folders, however deep they are nested."""
    folders = path.absolute().parts[:-1]
    subset = next(filter(None, map(amass_subset, folders[::-1])), None) if len(folders) > 1 else None
    if subset == "CMU" and (number := cmu_subject(path)):  # some folders hold two subjects
        return f"CMU/{number}"
    if subset == "MPI_HDM05" and path.stem.lower().startswith("hdm_"):
        return f"MPI_HDM05/{hdm05_actor(path)}"
    return f"{subset or path.absolute().parent.parent.name}/{folders[-1]}"


def amass_person(subject: str) -> str:
    """Three subsets are other data sets over again, and their people are named as there."""
    subset, _, name = subject.partition("/")
    same = {"CMU": "cmu", "MPI_HDM05": "hdm05", "TotalCapture": "totalcapture"}.get(subset)
    return f"{same}/{name.lower()}" if same else f"amass/{subject}"


def cmu_subject(path: Path) -> str | None:
    """``02`` for ``02_01.amc``."""
    found = re.match(r"(\d{1,3})_\d\d(_|$)", path.stem)
    return f"{int(found[1]):02d}" if found else None


def hdm05_actor(path: Path) -> str:
    """``bd`` for ``HDM_bd_walk2StepsLstart_001_120.amc``."""
    return re.sub(r"^hdm_|_.*", "", path.stem.lower())


def dip_subject(path: Path) -> str | None:
    """``s_09`` for ``s_09/01_a.pkl``."""
    found = re.fullmatch(r"s_?(\d{1,2})", path.absolute().parent.name.lower())
    return f"s_{int(found[1]):02d}" if found else None


def totalcapture_subject(path: Path) -> str | None:
    """``s1`` for ``s1_acting1.pkl`` or ``S1/acting1.pkl``."""
    found = TOTALCAPTURE_TAKE.search(path.absolute().as_posix().lower())
    return f"s{found[1]}" if found else None


def known_person(path: Path, kind: str | None) -> str | None:
    """The person in a file of format ``kind``, if it is named as in a published set."""
    if kind == "amass" and amass_subset((subject := amass_subject(path)).partition("/")[0]):
        return amass_person(subject)
    if kind in ("amc", "bvh") and path.stem.lower().startswith("hdm_"):
        return f"hdm05/{hdm05_actor(path)}"
    if kind == "amc" and (number := cmu_subject(path)):
        return f"cmu/{number}"
    if kind in ("dip", "bvh") and (actor := totalcapture_subject(path)):
        return f"totalcapture/{actor}"
    if kind == "dip" and (actor := dip_subject(path)):
        return f"dip_imu/{actor}"
    return None
