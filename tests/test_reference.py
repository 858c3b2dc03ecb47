"""docs/reference.md names every command, flag, setting, plugin and public name, and no flag that is gone."""

import re
from importlib import import_module
from pathlib import Path

import pytest
import typer

import topostream
from topostream.cli import build_app
from topostream.plugin_api.registry import installed
from topostream.server.settings import ServerSettings, StreamTable

TEXT = (Path(__file__).parent.parent / "docs" / "reference.md").read_text()
SECTIONS = dict(re.findall(r"^##+ `?(.*?)`?\n(.*?)(?=^##+ |\Z)", TEXT, re.MULTILINE | re.DOTALL))
FLAG = re.compile(r"(?<![\w-])--?[a-z][\w-]*")


def commands(command, path=()):
    yield " ".join(path), command
    for name, child in getattr(command, "commands", {}).items():
        yield from commands(child, (*path, name))


COMMANDS = dict(commands(typer.main.get_command(build_app())))


def flags_of(command):
    return {flag for parameter in command.params for flag in parameter.opts if flag.startswith("-")}


def code_in(text):
    return " ".join(re.findall(r"`([^`\n]+)`", text))


def missing(names, text):
    return set(names) - set(re.findall(r"\w+", code_in(text)))


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_is_there_with_its_flags(name):
    section = SECTIONS[name.split()[0] if name else "Commands"]
    assert f"`topostream {name}" in section
    assert not flags_of(COMMANDS[name]) - set(FLAG.findall(code_in(section + SECTIONS["Settings"])))


def test_every_flag_mentioned_exists():
    assert not set(FLAG.findall(code_in(TEXT))) - {"--help"}.union(*map(flags_of, COMMANDS.values()))


@pytest.mark.parametrize(
    ("model", "section"),
    [(topostream.Settings, "Settings"), (ServerSettings, "Configuration file"), (StreamTable, "Configuration file")],
)
def test_every_setting_is_there(model, section):
    assert not missing(model.model_fields, SECTIONS[section])


def test_every_built_in_plugin_is_there():
    names = [entry.plugin.name for entry in installed().entries if entry.distribution == "topostream"]
    assert not missing(names, SECTIONS["Plugins and their options"])


@pytest.mark.parametrize("module", ["", ".simulate", ".theory", ".plots", ".testing", ".views"])
def test_every_public_name_is_there(module):
    assert not missing(import_module(f"topostream{module}").__all__, SECTIONS[f"topostream{module}"])


@pytest.mark.parametrize("name", ["Engine", "Topology"])
def test_every_public_method_is_there(name):
    members = [member for member in dir(getattr(topostream, name)) if not member.startswith("_")]
    assert not missing(members, SECTIONS["topostream"])


def test_the_example_configuration_is_valid(tmp_path):
    from topostream.server.settings import load_configuration

    (path := tmp_path / "site.toml").write_text(re.search(r"```toml\n(.*?)```", TEXT, re.DOTALL)[1])
    settings = topostream.Engine(topostream.Settings.load(path)).settings
    server, streams = load_configuration(path, settings, {})
    assert (server.state_dir, list(streams)) == (tmp_path / "state", ["north"])
