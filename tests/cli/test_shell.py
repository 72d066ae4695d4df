import pytest

import zoo
from tests.runs import TOOLS, finished, started
from zoo.config import CONF

VERBS = sorted(path.stem for path in CONF.glob("*.yaml"))


@pytest.mark.parametrize("verb", VERBS)
def test_help_does_not_load_torch(verb):
    with started("-X", "importtime", TOOLS / f"{verb}.py", "--help") as process:
        said = finished(process)
    imported = {line.rpartition("|")[2].strip() for line in said.splitlines() if "|" in line}
    assert "Options" in said and "zoo.config" in imported and "torch" not in imported


def test_the_commands_and_entries_are_listed(cli):
    assert all(f"  {verb} " in cli("--help").out for verb in VERBS)
    assert [
        line.split()[0] for line in cli("models", "recipe=smoke").out.splitlines()[2:]
    ] == zoo.list_models()


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("model=null", "model= cannot be null"),
        ("tracking=false", "Set one of: tracking.enabled"),
        ("augment=5", "augment is a section"),
        ("data=wide", "Save it as UTF-8"),
    ],
)
def test_a_broken_section_is_named(cli, tmp_path, option, message):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/wide.yaml").write_text("name: wide", encoding="utf-16")
    assert message in cli("train", option, "--config-dir", str(tmp_path), code=1).err
