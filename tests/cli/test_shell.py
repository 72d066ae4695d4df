import ast
from pathlib import Path

import pytest

import zoo
from tests.runs import TOOLS, finished, started
from zoo.config import CONF

VERBS = sorted(path.stem for path in CONF.glob("*.yaml"))
LAYERS = ["errors", "files", "config", "logs", "body", "sensors", "formats", "data", "nn", "metrics"]
LAYERS += ["inference", "models", "review", "training", "cli"]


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


def test_a_package_imports_only_from_those_before_it():
    root, wrong = Path(zoo.__file__).parent, []
    for path in set(root.rglob("*.py")) - {root / "__init__.py"}:
        layer = LAYERS.index(path.relative_to(root).parts[0].removesuffix(".py"))
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            parts = (node.module or "").split(".") if isinstance(node, ast.ImportFrom) else []
            if parts[:1] == ["zoo"] and parts[1:] and LAYERS.index(parts[1]) > layer:
                wrong.append(f"{path.relative_to(root)} imports {node.module}")
    assert not wrong
