"""The framework knows no plugin, and plugins know only its public API."""

import ast
from importlib import import_module
from pathlib import Path

import topostream
from topostream.plugin_api.registry import installed

ROOT = Path(__file__).parents[2]
PUBLIC_MODULES = {f"topostream.{name}" for name in ("plots", "simulate", "testing", "theory", "views")}


def nodes_under(*folders):
    paths = [path for folder in folders for path in (ROOT / folder).rglob("*.py")]
    assert paths
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            yield f"{path.relative_to(ROOT)}:{getattr(node, 'lineno', 0)}", node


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
