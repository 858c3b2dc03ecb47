"""Describes the public interface: every name, parameter, field, flag and option, as plain text."""

import dataclasses
import inspect
from importlib import import_module

import typer

from topostream.cli import build_app

MODULES = ("topostream", "topostream.plots", "topostream.simulate", "topostream.testing", "topostream.theory")


def parameters(function):
    """One line for each, with its position where a caller may rely on that."""
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        positional = parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD)
        optional = parameter.default is not parameter.empty or "VAR" in parameter.kind.name
        if not parameter.name.startswith("_"):
            yield f"{parameter.name}{f' at {place}' * positional}{'' if optional else ' required'}"


def members(name, value):
    yield name
    if inspect.isfunction(value) or dataclasses.is_dataclass(value):
        yield from (f"{name}({parameter})" for parameter in parameters(value))
    if inspect.isclass(value):
        yield from (f"{name}.{field}" for field in getattr(value, "model_fields", ()))
        yield from (f"{name}.{method} required" for method in getattr(value, "__abstractmethods__", ()))
        bases = [base for base in reversed(value.__mro__) if base.__module__.startswith("topostream")]
        for key, member in {key: member for base in bases for key, member in vars(base).items()}.items():
            if key == "__init__" and not dataclasses.is_dataclass(value) and not issubclass(value, Exception):
                yield from (f"{name}({parameter})" for parameter in parameters(member))
            elif not key.startswith(("_", "model_")):
                yield from members(f"{name}.{key}", getattr(member, "__func__", member))


def flags(command, path):
    yield path
    yield from (f"{path} {flag}" for option in command.params for flag in option.opts if flag.startswith("-"))
    for name, child in getattr(command, "commands", {}).items():
        yield from flags(child, f"{path} {name}")


def interface(plugins):
    lines = set(flags(typer.main.get_command(build_app()), "$ topostream"))
    for module in map(import_module, MODULES):
        for name in module.__all__:
            lines.update(members(f"{module.__name__}.{name}", getattr(module, name)))
    for plugin in plugins:
        lines.update([f"{plugin.stage} {plugin.name}", *(f"--set {plugin.name}.{key}" for key in plugin.model_fields)])
    return lines
