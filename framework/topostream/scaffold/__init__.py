"""Writes a new plugin package from the templates."""

import re
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from string import Template

from topostream.core.errors import InputError, unknown_name
from topostream.plugin_api.registry import STAGES, installed
from topostream.testing.naming import NAME


def write_package(name: str, stage: str, parent: Path) -> Path:
    """Write the folder ``parent / name``, and return the path of the plugin's module in it."""
    _check(name, stage)
    words = re.findall(r"[a-z0-9]+", name.lower().removeprefix("topostream-"))
    # The prefix keeps a name such as "signal" or "numpy" from hiding another module or replacing its distribution.
    module = "_".join(["topostream", *words])
    if find_spec(module):
        raise InputError(f"The name {name!r} would hide the installed module {module}; choose another.")
    title = "".join(word.title() for word in words if word != stage)
    values = {
        "name": name,
        "stage": stage,
        "module": module,
        "distribution": module.replace("_", "-"),
        "cls": (title if title[:1].isalpha() else f"My{title}") + stage.title(),
    }
    templates = {
        "pyproject.toml": "pyproject.toml",
        "README.md": "README.md",
        f"{module}.py": f"{stage}.py",
        f"tests/test_{module}.py": "test.py",
    }
    folder = parent / name
    try:
        folder.mkdir()
        (folder / "tests").mkdir()
        for path, template in templates.items():
            text = (files(__name__) / "templates" / f"{template}.template").read_text(encoding="utf-8")
            (folder / path).write_text(Template(text).substitute(values), encoding="utf-8")
    except OSError as error:
        raise InputError(f"Cannot create {folder}: {error.strerror}. Choose another name or folder.") from None
    return folder / f"{module}.py"


def _check(name: str, stage: str) -> None:
    if stage not in (stages := [known.stage for known in STAGES]):
        raise unknown_name("stage", stage, stages)
    if not NAME.fullmatch(name):
        raise InputError(f"A plugin cannot be named {name!r}; use letters, digits, - and _, as in my-{stage}.")
    for entry in installed().entries:
        if entry.plugin.name == name:
            raise InputError(f"{entry.distribution} already has a plugin named {name!r}; choose another name.")
