"""The leaderboard's tables as Markdown."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from statistics import fmean

from zoo.benchmarks.real_scores import RECORDINGS, SEATED
from zoo.benchmarks.results import LAYOUTS, Result
from zoo.benchmarks.standings import Standing, ahead_of, standings
from zoo.compare.markup import as_markdown, markdown_text
from zoo.compare.statistics import summary
from zoo.training.real_sensors import PROTOCOL as REAL

SIP, MPJPE = "sip_deg", "mpjpe_mm"

_POSE = {SIP: "SIP (°)", "angle_deg": "angle (°)", "position_cm": "position (cm)", "mesh_cm": "mesh (cm)"}
_POSE |= {"jerk_error_km_s3": "jerk error (km/s³)", "drift_cm_per_m": "drift (cm/m)"}
_JOINTS = {"mpjpe_imu_related_mm": "IMU-related (mm)", "mpjpe_others_mm": "others (mm)"}
_JOINTS |= {"bone_spread_mm": "bone spread (mm)"}

Column = dict[str, list[float]]
"""The seeds' values, by the label of a row."""


class _Arena:
    """The rows that are ranked together: one layout or simulator, on synthetic or on real sensors."""

    def __init__(self, rows: Iterable[Result], key: str = SIP) -> None:
        self.rows, self.key = list(rows), key
        self.tests = sorted({row.data for row in self.rows} - {SEATED})

    def standings(self, mode: str, test: str | None = None, key: str | None = None) -> list[Standing]:
        """On one test, or else on the mean of all."""
        rows = [row for row in self.rows if row.mode == mode]
        return standings(rows, self.tests if test is None else [test], key or self.key)

    def column(self, mode: str, test: str | None = None, key: str | None = None) -> Column:
        return {one.label: one.values(key or self.key) for one in self.standings(mode, test, key)}

    def table(self, mode: str, columns: Mapping[str, Column], digits: int, test: str | None = None) -> str:
        """The ranking. A column without any value is left out."""
        table, columns = self.standings(mode, test), {name: own for name, own in columns.items() if own}
        rows = [
            [
                *((str(place), one.label, str(len(one.seeds))) if one.is_ranked else ("", one.label, "")),
                *(summary(column.get(one.label, []), digits) for column in columns.values()),
                *leads,
            ]
            for place, (one, leads) in enumerate(zip(table, ahead_of(table, self.key), strict=True), 1)
        ]
        heading = ["#", "entry", "seeds", *columns, "ahead of", "by seeds alone"]
        return as_markdown(heading, rows, "><>" + ">" * len(columns) + "<<") if rows else ""


def tables(rows: Sequence[Result]) -> dict[str, str]:
    """By the name in a page's ``<!-- leaderboard: NAME -->``."""
    synthetic, real = (
        {
            title: _Arena(row for row in rows if row.sensors == layout and (row.protocol == REAL) == is_real)
            for layout, title in LAYOUTS.items()
        }
        for is_real in (False, True)
    )
    cameras = {
        f"The {name} simulator": _Arena((row for row in rows if row.simulator == name), MPJPE)
        for name in sorted({row.simulator for row in rows} - {""})
    }
    details = (_sections(_details(title, synthetic[title], real[title])) for title in synthetic)
    return {
        "summary": _summary(synthetic, real),
        "layouts": _sections((title, _overview(arena, "offline")) for title, arena in synthetic.items()),
        "real": _sections((f"{title}, real", _real(arena, "online")) for title, arena in real.items()),
        "simulators": _sections((title, _cameras(arena)) for title, arena in cameras.items()),
        "details": "\n\n".join(filter(None, details)),
        "costs": _costs([*synthetic.values(), *cameras.values()]),
    }


def _sections(titled: Iterable[tuple[str, str]]) -> str:
    return "\n\n".join(f"### {markdown_text(title)}\n\n{table}" for title, table in titled if table)


def _by_test(arena: _Arena, mode: str) -> dict[str, Column]:
    return {f"on {test.upper()}": arena.column(mode, test) for test in arena.tests}


def _overview(arena: _Arena, mode: str) -> str:
    columns = {_POSE[SIP]: arena.column(mode), **_by_test(arena, mode)}
    columns[_POSE["position_cm"]] = arena.column(mode, key="position_cm")
    columns["SIP online"] = arena.column("online") if mode == "offline" else {}
    return arena.table(mode, columns, 1)


def _real(arena: _Arena, mode: str) -> str:
    columns = {_POSE[SIP]: arena.column(mode), **{name: arena.column(mode, name) for name in RECORDINGS}}
    columns["limb direction"] = arena.column(mode, key="limb_direction_deg")
    columns["seated"] = arena.column(mode, SEATED, "limb_elevation_deg")
    return arena.table(mode, columns, 1)


def _cameras(arena: _Arena) -> str:
    columns = {"MPJPE (mm)": arena.column("offline"), **_by_test(arena, "offline")}
    columns |= {heading: arena.column("offline", key=key) for key, heading in _JOINTS.items()}
    return arena.table("offline", columns, 1)


def _details(title: str, synthetic: _Arena, real: _Arena) -> Iterator[tuple[str, str]]:
    for mode in ("offline", "online"):
        for test in synthetic.tests:
            columns = {heading: synthetic.column(mode, test, key) for key, heading in _POSE.items()}
            yield f"{title}: {test.upper()}, {mode}", synthetic.table(mode, columns, 2, test)
    yield f"{title}: both sets, online", _overview(synthetic, "online")
    yield f"{title}: real sensors, offline", _real(real, "offline")


def _summary(synthetic: Mapping[str, _Arena], real: Mapping[str, _Arena]) -> str:
    """The SIP error in each layout. Rows are in the order of the first layout that they enter."""
    (title, main), *others = synthetic.items()
    columns = {title.lower(): main.column("offline"), "online": main.column("online")}
    columns["real sensors"] = real[title].column("online")
    columns |= {name.lower(): arena.column("offline") for name, arena in others}
    columns = {name: column for name, column in columns.items() if column}
    entries = [one for arena in (*synthetic.values(), real[title]) for one in arena.standings("offline")]
    entries.sort(key=lambda one: one.group)
    rows = [
        [label, *(summary(column.get(label, []), 1) for column in columns.values())]
        for label in dict.fromkeys(one.label for one in entries)
    ]
    return as_markdown(["entry", *columns], rows, "<" + ">" * len(columns))


def _costs(arenas: Sequence[_Arena]) -> str:
    """A row for each entry, from the first ranking that it is in."""

    def mean(values: Sequence[float]) -> str:
        return f"{fmean(values):,.0f}" if values else ""

    rows: dict[str, list[str]] = {}
    for arena in arenas:
        speeds = [arena.column(mode, key="frames_per_core_second") for mode in ("offline", "online")]
        for one in arena.standings("offline"):
            if one.is_ranked:
                cells = [mean(one.values(key)) for key in ("parameters", "steps", "train_core_seconds")]
                cells += [mean(speed.get(one.label, [])) for speed in speeds]
                rows.setdefault(one.label, [one.label, *cells])
    heading = ["entry", "parameters", "steps", "training (core-s)", "offline (frames/s)", "online (frames/s)"]
    return as_markdown(heading, list(rows.values()), "<>>>>>")
