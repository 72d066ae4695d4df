"""The tables for results that were trained on ``data=cmu``, with one layout and without subjects' scores."""

from collections.abc import Sequence
from statistics import fmean

from zoo.benchmarks.results import Result
from zoo.compare.markup import as_markdown
from zoo.compare.statistics import p_value, summary, verdict
from zoo.errors import UserError

_POSE = {"sip_deg": "SIP (°)", "angle_deg": "angle (°)", "position_cm": "position (cm)"}
_POSE |= {"mesh_cm": "mesh (cm)", "jerk_error_km_s3": "jerk error (km/s³)"}
_JOINTS = {"mpjpe_mm": "MPJPE (mm)", "mpjpe_imu_related_mm": "IMU-related (mm)"}
_JOINTS |= {"mpjpe_others_mm": "others (mm)", "bone_spread_mm": "bone spread (mm)"}

Seeds = dict[str, list[Result]]
"""Each entry's results on one test, the best entry first."""


def tables(rows: Sequence[Result]) -> dict[str, str]:
    """Markdown, by the name in a page's ``<!-- leaderboard: NAME -->``."""
    in_domain = [row for row in rows if row.data == row.trained_on]
    offline = _ranked([row for row in in_domain if row.mode == "offline"], "sip_deg")
    online = _ranked([row for row in in_domain if row.mode == "online"], "sip_deg")
    transfer = _ranked([row for row in rows if row.data != row.trained_on], "sip_deg")
    cameras = _ranked(in_domain, "mpjpe_mm")
    return {
        "headline": _headline(offline, online, transfer),
        "offline": _scores(offline, _POSE),
        "online": _scores(online, _POSE),
        "away": _scores(transfer, _POSE),
        "cameras": _scores(cameras, _JOINTS),
        "cost": _cost(offline | cameras, online),
    }


def _ranked(rows: Sequence[Result], key: str) -> Seeds:
    entries: Seeds = {}
    scored = [row for row in rows if getattr(row, key) is not None]
    for row in scored:
        if (row.data_fingerprint, row.protocol) != (scored[0].data_fingerprint, scored[0].protocol):
            raise UserError(
                f"{scored[0].entry} and {row.entry} were scored on different '{row.data}' data or protocols. "
                "Delete results.csv and the work folder, and run every entry on the same files."
            )
        entries.setdefault(row.entry, []).append(row)
    return dict(sorted(entries.items(), key=lambda item: (fmean(_values(item[1], key)), item[0])))


def _values(rows: Sequence[Result], key: str) -> list[float]:
    return [value for row in rows if (value := getattr(row, key)) is not None]


def _scores(entries: Seeds, columns: dict[str, str]) -> str:
    key, rows, groups = next(iter(columns)), [], list(entries.values())
    for runs, runner_up in zip(groups, [*groups[1:], None], strict=False):
        lead = ""
        if runner_up:
            exact = (not runs[0].parameters, not runner_up[0].parameters)
            lead = verdict(p_value(_values(runs, key), _values(runner_up, key), exact))
        rows.append(
            [runs[0].entry, str(len(runs)), *(summary(_values(runs, name)) for name in columns), lead]
        )
    heading = ["entry", "seeds", *columns.values(), "leads the next"]
    return as_markdown(heading, rows, "<" + ">" * (len(columns) + 1) + "<")


def _headline(offline: Seeds, online: Seeds, transfer: Seeds) -> str:
    other = next((rows[0].data.upper() for rows in transfer.values()), "other data")
    columns = ((offline, "sip_deg"), (offline, "position_cm"), (online, "sip_deg"), (transfer, "sip_deg"))
    rows = [
        [entry, *(summary(_values(test.get(entry, []), key), 1) for test, key in columns)]
        for entry in offline
    ]
    return as_markdown(["entry", "SIP (°)", "position (cm)", "SIP online", f"SIP on {other}"], rows, "<>>>>")


def _cost(offline: Seeds, online: Seeds) -> str:
    def mean(rows: Sequence[Result], key: str) -> str:
        return f"{fmean(values):,.0f}" if (values := _values(rows, key)) else ""

    rows = [
        [
            entry,
            *(mean(runs, key) for key in ("parameters", "steps", "train_core_seconds")),
            *(mean(test, "frames_per_core_second") for test in (runs, online.get(entry, []))),
        ]
        for entry, runs in offline.items()
    ]
    heading = ["entry", "parameters", "steps", "training (core-s)", "offline (frames/s)", "online (frames/s)"]
    return as_markdown(heading, rows, "<>>>>>")
