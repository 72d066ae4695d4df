import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from zoo.errors import UserError
from zoo.formats.imu.table import open_table

CLEAN = "time,qw,qx,qy,qz\n0.00,1.5,-0.25,3,4e-05\n0.01,2.5,-0.5,1000,0\n0.02,3.5,-0.75,5,1\n"
VALUES = [[0, 1.5, -0.25, 3, 4e-5], [0.01, 2.5, -0.5, 1000, 0], [0.02, 3.5, -0.75, 5, 1]]


def read(tmp_path, content):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    table = open_table(path)
    return table.read([table.find(name) for name in ("time", "qw", "qx", "qy", "qz")], {0})[0]


SAVED = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page": ("Meßreihe für Jörg\n" + CLEAN).encode("cp1252"),
    "decimal comma": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal comma": re.sub(r"[^,\n]+", lambda cell: f'"{cell[0].replace(".", ",")}"', CLEAN),
    "aligned": CLEAN.replace(",", "   ").replace("\n", " \n  "),
    "empty between spaces": re.sub(r"(\.0\d) ", r"\1   ", CLEAN.replace(",", " ")).replace(
        "time", "time y d"
    ),
    "padded": CLEAN.replace(",", " , "),
    "capitals": CLEAN.upper(),
    "title": "sep=,\nThe first walk of the day,,,,\nDate,2021,8,20\n,,,,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,,\n"),
    "trailing separators": CLEAN.replace("\n", ",,\n").replace("qz,,", "qz"),
    "numpy header": "# " + CLEAN.replace(",", " "),
    "units": CLEAN.replace("qz\n", "qz\ns,[q],[q],[q],[q]\n"),
    "names again": CLEAN.replace("0.02,", "time,qw,qx,qy,qz\n0.02,"),
    "minus sign": CLEAN.replace(",-", ",\u2212"),
    "many titles": "title\n" * 300 + CLEAN,
    "row names": re.sub(r"\n(?=0)", '\n"1" ', CLEAN.replace(",", " ")),
    "cut off": CLEAN + "0.03,4.",
}


@pytest.mark.parametrize("name", SAVED)
def test_as_people_save_it(tmp_path, name):
    np.testing.assert_array_equal(read(tmp_path, SAVED[name]), VALUES)


def test_clocks_may_be_dates_or_grouped(tmp_path):
    dated = re.sub(r"\n0\.", "\n2024-05-01T10:00:00.", CLEAN)
    np.testing.assert_allclose(read(tmp_path, dated)[:, 0] - 1714557600, [0, 0.01, 0.02], atol=1e-6)
    grouped = re.sub(r"\n0,0", "\n28.59", SAVED["decimal comma"])
    assert read(tmp_path, grouped)[:, 0].tolist() == [28590, 28591, 28592]


@pytest.mark.parametrize(
    ("stamp", "first"),
    [
        ("14:05:00.0{}", 50700),
        ("01/02/2024 2:05:00.0{} PM", 50700),
        ("2024-5-1 0:0:7:{}0", 7),
        ("05:00.0{}", 300),
    ],
)
def test_clocks_may_be_times_of_day(tmp_path, stamp, first):
    timed = re.sub(r"\n0\.0(\d)", lambda match: "\n" + stamp.format(match[1]), CLEAN)
    np.testing.assert_allclose(read(tmp_path, timed)[:, 0] - first, [0, 0.01, 0.02], atol=1e-6)


@pytest.mark.parametrize(
    ("header", "names"),
    [
        (",quat,,,,acc,,\ntime,w,x,y,z,x,y,z", "time,quat w,quat x,quat y,quat z,acc x,acc y,acc z"),
        ("time,7,a,,8,b,,\n,x,y,z,x,y,z,", "time,a x,a y,a z,b x,b y,b z,"),
        ("A title\ntime,x,y,z,x,y,z,", "time,1 x,1 y,1 z,2 x,2 y,2 z,"),
    ],
)
def test_several_header_rows_give_one_name_for_each_column(tmp_path, header, names):
    (tmp_path / "table.csv").write_text(header + "\n0,1,2,3,4,5,6,7" * 2)
    assert open_table(tmp_path / "table.csv").names == tuple(names.split(","))


def test_empty_cells_are_missing_not_zero(tmp_path):
    values = read(tmp_path, CLEAN.replace("2.5", "").replace("-0.75", "#N/A"))
    assert np.argwhere(np.isnan(values)).tolist() == [[1, 1], [2, 2]]


def test_a_row_that_lost_a_cell_is_left_out(tmp_path, caplog):
    assert read(tmp_path, CLEAN.replace("2.5,", ""))[:, 0].tolist() == [0, 0.02]
    assert "line 3" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("2.5", "2.500.001"), "line 3: '2.500.001' in column qw is not a number"),
        (CLEAN.replace("2.5", "2,5"), "line 3: 6 values under 5 column names"),
        (CLEAN.replace(".", ","), "with decimal commas"),
        (CLEAN.replace("2.5", '"2.5'), "stray quote"),
        (CLEAN.replace("qz", "Q X"), "2 columns are called qx"),
        (CLEAN.partition("\n")[2], "no line of distinct column names"),
    ],
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(UserError, match=message):
        read(tmp_path, content)


@given(
    rows=st.lists(st.lists(st.floats(-1e9, 1e9), min_size=5, max_size=5), min_size=1, max_size=6),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
)
def test_numbers_survive_any_separator_and_decimal_mark(tmp_path, rows, marks):
    lines = [
        ["time", "qw", "qx", "qy", "qz"],
        *([repr(v).replace(".", marks[1]) for v in row] for row in rows),
    ]
    assert read(tmp_path, "\n".join(map(marks[0].join, lines))).tolist() == rows


@given(at=st.integers(0, len(CLEAN)), junk=st.binary(min_size=1, max_size=8))
def test_damage_gives_numbers_or_a_message(tmp_path, at, junk):
    path = tmp_path / "table.csv"
    path.write_bytes(CLEAN.encode()[:at] + junk + CLEAN.encode()[at:])
    try:
        table = open_table(path)
        assert table is None or table.read([0, 1])[0].shape[1] == 2
    except UserError as error:
        assert str(path) in str(error)
