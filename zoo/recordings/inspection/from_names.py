"""Guesses from a recording's names and first rows: its columns, its sites and its clock."""

import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from zoo.formats.imu.archive import is_folder
from zoo.formats.imu.columns import Channel, needs_rate, stated_rate
from zoo.formats.imu.guess import guess_columns, guess_time
from zoo.formats.imu.header import key
from zoo.formats.imu.rig import unit_size
from zoo.formats.imu.sources import Source, named_quantities
from zoo.formats.imu.vendors import PLAIN
from zoo.formats.motion.base import MAX_FPS
from zoo.recordings.clocks import MIN_RATE, fitting_unit
from zoo.recordings.find import Sources, names_of
from zoo.recordings.inspection.survey import Survey, find_schemas
from zoo.recordings.sites import guess_site, opensense_names


def name_columns(found: Survey, sources: Sequence[Source]) -> bool:
    """Name the columns that a table of no known format has under other names than the usual ones."""
    before = found.rig
    if any(source.dialect is not PLAIN for source in sources) or before.own_columns:
        return False
    tables = list(dict.fromkeys(file.table for source in sources for file in source.files))
    known = {quantity for source in sources for quantity in named_quantities(source)} | before.columns.keys()
    for quantity in ("acceleration", "orientation", "gyroscope", "magnetometer"):
        is_needless = quantity in ("gyroscope", "magnetometer") and "orientation" in known
        if quantity in known or is_needless or (quantity == "orientation" and "gyroscope" in before.columns):
            continue
        if names := next(filter(None, (guess_columns(table, quantity) for table in tables)), None):
            found.guess(f"{quantity}.columns", names, "from their names")
            known.add(quantity)
            if len(names) == 4 and not key(names[0].replace("{sensor}", "")).endswith("w"):
                found.guess("orientation.order", "wxyz", "the scalar part usually comes first")
    return found.rig is not before


def place_sensors(found: Survey, files: Sources) -> None:
    """Give each device its site: the rig's, or else the one that its name, and no other's, suggests."""
    stated = found.rig.sensors | {
        site: site for site in found.rig.own_columns if site not in found.rig.sensors
    }
    for site, label in stated.items():
        source = files.find(site)
        if source is None:
            found.problems.append(
                f"There is no file, device or columns for {site} ({label}). Correct the rig."
            )
        for device in found.devices:
            device.site = site if device.source == source else device.site
    in_model = opensense_names(found.path) if is_folder(found.path) else {}
    guesses = {}
    for number, device in enumerate(found.devices):
        mapped = [
            name for end, name in in_model.items() if key(end) and key(device.source.stem).endswith(key(end))
        ]
        name = next((name for name in (*mapped, *names_of(device.source)) if guess_site([name])), None)
        if name and device.site is None:
            guesses[number] = guess_site([name]), name
    counts, sensors = Counter(site for site, _ in guesses.values()), dict(found.rig.sensors)
    for number, (guessed, name) in guesses.items():
        if guessed and counts[guessed] == 1 and guessed not in stated:
            found.devices[number].site, sensors[guessed] = guessed, found.devices[number].label
            found.remarks[f"sensors.{guessed}"] = f"guess: from the name {name}"
    found.rig = replace(found.rig, sensors=sensors)
    if doubled := [str(site) for site, count in counts.items() if count > 1 and site not in stated]:
        found.problems.append(f"Several names suggest {', '.join(doubled)}. Is this more than one recording?")


def guess_clock(found: Survey) -> None:
    """Find the time column and its unit, or ask for the rate."""
    schema = next(filter(None, find_schemas(found)), None)
    if schema is None:
        return
    table = schema.source.table
    if not schema.clocks and schema.dialect is PLAIN and (name := guess_time(table)):
        prefix = schema.source.prefix
        pattern = name.replace(prefix, "{sensor}", 1) if prefix else name
        found.guess("time.column", (pattern,), "from its name")
        schema = next(filter(None, find_schemas(found)), schema)
    if schema.clocks and not needs_rate(schema) and (step := _step(next(iter(schema.clocks.values())))):
        rate = 1 / (step * unit_size("time", schema.options["time.unit"]))
        counts = step == 1 and schema.options["time.unit"] == "s"
        if not MIN_RATE <= rate * 1.001 <= MAX_FPS and (unit := "samples" if counts else fitting_unit(step)):
            found.guess("time.unit", unit, f"the time rises by {step:.6g} a row")
    if not found.rig.rate and any(s and needs_rate(s) and not stated_rate(s) for s in find_schemas(found)):
        found.remarks["rate"] = "fill in, in Hz: the files do not state it"


def _step(clock: Channel) -> float:
    """The usual rise of a time column from one of a sensor's rows to the next."""
    table, rows = clock.source.table, clock.source.rows
    if rows:
        table = replace(
            table, sample=tuple(row for row in table.sample if row[rows[0] : rows[0] + 1] == [rows[1]])
        )
    values = table.first_values(table.names[clock.columns[0]])
    steps = [after - before for before, after in pairwise(values) if after > before]
    return statistics.median(steps) if steps else 0.0
