"""The direction of imports, as the table in docs/architecture.md gives it."""

import ast
import re
from importlib.util import resolve_name
from pathlib import Path

import pytest

import zoo

ROOT = Path(zoo.__file__).parent
PAGE = (Path(__file__).parents[1] / "docs/architecture.md").read_text(encoding="utf-8")
LAYERS = ["errors", "files", "config", "groups", "logs", *re.findall(r"^\| `([a-z]+)` \|", PAGE, re.M)]


def imported(source, package):
    """Every name that the source imports: at the top, in functions, for type checkers, or from a string."""
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Import(names):
                yield from (alias.name for alias in names)
            case ast.ImportFrom(module, names, level):
                base = resolve_name("." * level + (module or ""), package)
                yield from (f"{base}.{alias.name}" for alias in names)
            case ast.Call(function, [first, *_]) if re.search("import(_module|__)$", ast.unparse(function)):
                text = first.values[0] if isinstance(first, ast.JoinedStr) else first
                if isinstance(text, ast.Constant):
                    yield resolve_name(text.value, package)
            case ast.Attribute(ast.Name("zoo"), name):
                yield f"zoo.{name}"


def upward(source, module):
    """The layers after its own that a module imports from. A public name counts where it is defined."""
    homes = (
        zoo._HOMES.get(name.removeprefix("zoo."), name)
        for name in imported(source, module.rpartition(".")[0])
    )
    used = {home.split(".")[1] for home in homes if home.startswith("zoo.")}
    return used & set(LAYERS[LAYERS.index(module.split(".")[1]) + 1 :])


def test_a_package_imports_only_from_those_before_it():
    modules = {
        ".".join(path.relative_to(ROOT.parent).with_suffix("").parts): path.read_text(encoding="utf-8")
        for path in ROOT.rglob("*.py")
        if path != ROOT / "__init__.py"
    }
    assert {module.split(".")[1] for module in modules} == set(LAYERS)
    assert not {module: wrong for module, source in modules.items() if (wrong := upward(source, module))}


@pytest.mark.parametrize(
    "source",
    [
        "from zoo.core.entry import Entry",
        "import zoo.core.entry as base",
        "from zoo import core",
        "from zoo import Entry",
        "import zoo\nzoo.load('livepose')",
        "from ..core import entry",
        "from .. import core",
        "def late():\n    from zoo.core import entry",
        "if TYPE_CHECKING:\n    from zoo.core.entry import Entry",
        "import_module(f'zoo.core.{name}')",
        "importlib.import_module('..core', __package__)",
    ],
)
def test_every_form_of_import_is_seen(source):
    assert upward(source, "zoo.data.clip") == {"core"}
    assert not upward(source, "zoo.compare.table")
