"""The layers keep their order, the framework knows no plugin, and plugins know only its public API."""

import ast
import re
from collections import defaultdict
from functools import cache
from importlib import import_module
from pathlib import Path

import topostream
from topostream.plugin_api.registry import installed

ROOT = Path(__file__).parents[2]
PUBLIC_MODULES = {f"topostream.{name}" for name in ("plots", "simulate", "testing", "theory", "views")}
MANUAL = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
LAYERS = re.findall(r"^\| `(\w+)/` \|", MANUAL.partition("## The framework")[2].partition("\n## ")[0], re.MULTILINE)
"""Lowest first, as the manual lists them."""


@cache
def nodes_in(path):
    """Those that define a class, or could name something outside the file, each with its place."""
    kinds, name = (ast.Import, ast.ImportFrom, ast.Attribute, ast.Constant, ast.ClassDef), path.relative_to(ROOT)
    nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
    return [(f"{name}:{node.lineno}", node) for node in nodes if isinstance(node, kinds)]


def nodes_under(*folders):
    paths = [path for folder in folders for path in (ROOT / folder).rglob("*.py")]
    assert paths
    return [placed for path in paths for placed in nodes_in(path)]


def reached_by(node):
    """The dotted names that a node imports, or takes as an attribute of a name."""
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    if isinstance(node, ast.ImportFrom):
        return [f"{node.module}.{alias.name}" for alias in node.names]
    if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
        return [f"{node.value.id}.{node.attr}"]
    return []


def is_public(dotted):
    module, _, name = dotted.rpartition(".")
    if dotted in {"topostream", *PUBLIC_MODULES}:
        return True
    return module in {"topostream", *PUBLIC_MODULES} and name in import_module(module).__all__


def test_the_framework_imports_no_plugin():
    packages = ("topostream_plugins", "topostream_mqtt")
    found = [
        place
        for place, node in nodes_under("framework")
        for text in (*reached_by(node), str(node.value) if isinstance(node, ast.Constant) else "")
        if any(package in text for package in packages)
    ]
    assert found == []


def test_the_framework_names_no_plugin():
    # Names such as "real" and "csv" have other uses, so they count in files that deal with their stage's plugins.
    stages = {entry.plugin.name: entry.plugin.stage for entry in installed().entries}
    found = [
        f"{place}: {node.value}"
        for place, node in nodes_under("framework")
        if isinstance(node, ast.Constant) and node.value in stages
        if "theory" not in Path(place).parts  # There "imaginary" and "complex" are parts of a matrix.
        if node.value != "voltage"  # It is a quantity first.
        if stages[node.value] in (ROOT / place.partition(":")[0]).read_text(encoding="utf-8").lower()
    ]
    assert found == []


def test_plugins_import_only_the_public_api():
    found = [
        f"{place}: {dotted}"
        for place, node in nodes_under("plugins/topostream_plugins", "plugins/topostream-mqtt/topostream_mqtt")
        for dotted in reached_by(node)
        if dotted.partition(".")[0] == "topostream" and not is_public(dotted)
    ]
    assert found == []


def test_every_public_name_exists():
    for module in topostream, *map(import_module, PUBLIC_MODULES):
        assert [name for name in module.__all__ if not hasattr(module, name)] == []


def test_each_layer_imports_only_those_below_it():
    found = [
        f"{place}: {dotted}"
        for height, layer in enumerate(LAYERS)
        for place, node in nodes_under(f"framework/topostream/{layer}")
        if isinstance(node, ast.Import | ast.ImportFrom)
        for dotted in reached_by(node)
        if dotted.startswith("topostream.") and layer_of(dotted) not in LAYERS[: height + 1]
    ]
    assert found == []


def layer_of(dotted):
    name = dotted.split(".")[1]
    return name if name in LAYERS else topostream._MODULE_OF[name].partition(".")[0]


def test_the_manual_shows_every_folder():
    packages = [
        *(ROOT / "framework" / "topostream").rglob("*.py"),
        *(ROOT / "plugins/topostream_plugins").rglob("*.py"),
    ]
    assert {path.parent.name for path in packages if f"{path.parent.name}/" not in MANUAL} == set()
    assert {path.parent.name for path in (ROOT / "framework" / "topostream").glob("*/__init__.py")} == set(LAYERS)


def test_no_two_classes_share_a_name():
    places = defaultdict(list)
    for place, node in nodes_under(
        "framework", "plugins/topostream_plugins", "plugins/topostream-mqtt/topostream_mqtt"
    ):
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
            places[node.name].append(place)
    assert {name: where for name, where in places.items() if len(where) > 1} == {}
