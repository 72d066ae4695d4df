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
