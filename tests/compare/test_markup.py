import csv
import io
import re

from hypothesis import given
from hypothesis import strategies as st

from zoo.compare.markup import as_csv, as_latex, as_markdown, latex_text, markdown_text, one_line

names = st.text("a1 =+-@'\",|\\<>&%_{}$#~^[]*`\n\r\t\x1b", max_size=12)


def test_known_names():
    row = ["<script>", "=1+1", "a|b", "50%_x", "sip_deg"]
    assert as_markdown("abcde", [row], "<<<<>").splitlines()[1:] == [
        "| --- | --- | --- | --- | ---: |",
        r"| \<script\> | =1+1 | a\|b | 50%\_x | sip_deg |",
    ]
    expected = r"\textless{}script\textgreater{} & =1+1 & a\textbar{}b & 50\%\_x & sip\_deg \\"
    assert expected in as_latex("abcde", [row], "<<<<>").splitlines()
    assert latex_text("é--я") == r"é-\/-{\ifdefined\Umathchar{}я\else(U+044F)\fi}"
    assert as_csv("abcdef", [[*row, -1.5]]).splitlines()[1] == "<script>,'=1+1,a|b,50%_x,sip_deg,-1.5"


@given(names)
def test_a_csv_cell_is_no_formula_and_can_be_recovered(name):
    _, (cell, after) = csv.reader(io.StringIO(as_csv("ab", [[name, "x"]])))
    assert not cell.lstrip().startswith(tuple("=+-@"))
    assert (cell.removeprefix("'"), after) == (one_line(name), "x")


@given(names)
def test_markdown_keeps_the_text_and_no_markup(name):
    text = markdown_text(name)
    assert re.sub(r"\\(.)", r"\1", text) == one_line(name)
    assert not set(re.sub(r"\\.", "", text)) & set("|<>`*[]&\\\n")


@given(names)
def test_latex_gets_no_command_but_those_that_print_a_character(name):
    rest = re.sub(r"\\text[a-z]+\{(\\char34)?\}|\\[&%$#_{}/]|\{[\[\]*]\}", "", latex_text(name))
    assert not set(rest) & set("\\&%$#_{}~^<>|[*\n")
