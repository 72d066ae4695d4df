"""The site that a sensor's name suggests. Only ``inspect`` and messages use such guesses."""

import re
from collections.abc import Iterable
from pathlib import Path
from xml.etree.ElementTree import ParseError

from defusedxml import DefusedXmlException, ElementTree

from zoo.errors import UserError
from zoo.files import decode
from zoo.formats.imu.archive import list_folder, read_bytes
from zoo.sensors.layout import ALL_SENSORS

_MAX_XML_BYTES = 1 << 20
_SITE_WORDS = {
    "forearm": "forearm|lowerarm|lowarm|wrist|radius|ulna",
    "upper_arm": "upperarm|uparm|humerus",
    "shin": "shin|shank|tibia|lowerleg|lowleg|calf|ankle",
    "thigh": "thigh|femur|upperleg|upleg",
    "head": "head",
    "pelvis": "pelvis|sacrum|lumbar|hips|waist|lowerback",
    "foot": "foot|calcn|calcaneus|instep",
    "hand": "hand",
    "sternum": "sternum|chest|thorax|torso|trunk",
}


def guess_site(names: Iterable[str]) -> str | None:
    """The site that the first telling one of some names suggests, such as LTibia or shank_r."""
    for name in names:
        sites = [site for site in ALL_SENSORS if re.search(_pattern(site), name, re.IGNORECASE)]
        if sites:
            return next((site for site in sites if "_" in site), sites[0])
    return None


def _pattern(site: str) -> str:
    side, _, part = site.partition("_")
    words = "|".join("[ _-]?".join(word) for word in _SITE_WORDS[part or site].split("|"))
    if not part:
        return words
    mark = f"(?:{side}|{side[0]}t?)"
    return rf"(?<![a-z]){mark}[ _.-]*(?:{words})|(?:{words})[ _.(-]*{mark}(?![a-z])"


def opensense_names(folder: Path) -> dict[str, str]:
    """From OpenSense's settings files in a folder: the model's name for each sensor, by its id."""
    names = {}
    for path in list_folder(folder)[0]:
        if path.suffix.lower() != ".xml":
            continue
        try:
            root = ElementTree.fromstring(decode(read_bytes(path, _MAX_XML_BYTES)).strip())
        except (ParseError, DefusedXmlException, UserError):
            continue  # a file of something else
        for sensor in root.iter("ExperimentalSensor"):
            names[sensor.get("name", "")] = sensor.findtext("name_in_model", "").strip()
    return names
