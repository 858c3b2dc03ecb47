"""Reduces an OpenDSS script to the statements that describe the circuit.

A script can also write files, load libraries and start programs. So OpenDSS is never given the file: it gets only
statements that are built here, from a fixed list of commands and of classes that have no such powers.
"""

import re
from collections.abc import Iterator
from pathlib import Path

from topostream.core.errors import InputError
from topostream.network_files.cells import read_text

MAX_FILES = 10_000
CLASSES = (
    "circuit|vsource|line|linecode|linegeometry|linespacing|wiredata|cndata|tsdata|transformer|autotrans|xfmrcode"
    "|reactor|capacitor|swtcontrol|load"
)
_COMMANDS = (
    "new edit more select enable disable compile set open close redirect clear batchedit buscoords latlongcoords var"
)
"""A command may be cut short. These are in OpenDSS's order, in which the first that fits is meant."""
_OTHERS = ("save", "show", "solve", "plot", "reset", "export", "sample", "buildy", "calcvoltagebases")
_TARGET = re.compile(
    r"""(?i)(?:(?:object|element)\s*=\s*)?(?:"(\w+)\.([^"]+)"|'(\w+)\.([^']+)'|(\w+)\.([^\s,"']+))(.*)"""
)
_SHAPES = re.compile(r"""(?i)\b(?:yearly|daily|duty|growth|spectrum|cvrcurve|[rl]curve)\s*=\s*("[^"]*"|\S+)""")
_FROM_FILE = re.compile(r"""(?i)file\s*=|(?:[\[({]|=\s*["'])\s*\w+\s*=""")
_OPTIONS = re.compile(r"""(?i)\b(voltagebases|defaultbasefrequency|earthmodel)\s*=\s*([\[("'][^\])"']*.|[\w.]+)""")


class Script:
    """The safe statements of a script and of those it includes, each with its place, and the buses' positions."""

    def __init__(self, path: Path) -> None:
        self.statements: list[tuple[str, str]] = []
        self.positions: dict[str, tuple[float, float]] = {}
        self._variables: dict[str, str] = {}
        self._active = ""
        self._files = 0
        self._read(path, ())

    def _read(self, path: Path, parents: tuple[Path, ...]) -> None:
        self._files += 1
        if path.resolve() in parents or self._files > MAX_FILES:
            raise InputError(f"{path} includes itself, or is included without end; remove the Redirect.")
        for number, line in _lines(path):
            place = f"{path}, line {number}"
            command, rest = _command(line)
            rest = re.sub(r"@\w+(?!\w|\s*=)", lambda found: self._variables.get(found[0].lower(), found[0]), rest)
            if command in ("redirect", "compile"):
                if not (included := _find(path.parent, rest)):
                    raise InputError(
                        f"{place}: there is no file {rest}; put it beside the script, or correct the name."
                    )
                self._read(included, (*parents, path.resolve()))
            elif command in ("buscoords", "latlongcoords"):
                self._locate(_find(path.parent, rest), latitude_first=command == "latlongcoords")
            elif statement := self._statement(command, rest):
                if _FROM_FILE.search(statement):
                    raise InputError(f"{place}: values that come from another file are not read; write them out.")
                self.statements.append((place, statement))

    def _statement(self, command: str, rest: str) -> str | None:
        if command == "clear":
            self.statements.clear()
        elif command == "var":
            self._variables |= {name.lower(): value for name, value in re.findall(r"(@\w+)\s*=\s*(\S+)", rest)}
        elif command == "set" and (options := _OPTIONS.findall(rest)):
            return "set " + " ".join(f"{name}={value}" for name, value in options)
        elif command == "more":
            return f"edit {self._active} {_SHAPES.sub('', rest)}" if self._active else None
        elif command in ("new", "edit", "select", "enable", "disable", "open", "close", "batchedit"):
            found = _TARGET.fullmatch(rest)
            kind, name, properties = [part for part in found.groups() if part is not None] if found else ("", "", "")
            if not re.fullmatch(CLASSES, kind.lower()):
                self._active = ""
                return None
            self._active = '"vsource.source"' if kind.lower() == "circuit" else f'"{kind}.{name}"'
            return f'{command} "{kind}.{name}" {_SHAPES.sub("", properties)}'
        return None

    def _locate(self, path: Path | None, *, latitude_first: bool) -> None:
        for _, line in _lines(path) if path else ():
            if found := re.match(r"([^\s,]+)[\s,]+(-?\d+\.?\d*)[\s,]+(-?\d+\.?\d*)(?![\w.])", line):
                first, second = float(found[2]), float(found[3])
                self.positions[found[1].lower()] = (second, first) if latitude_first else (first, second)


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    """The lines that say something, without comments and control characters."""
    text = re.sub(r"(?ms)^[ \t]*/\*.*?(?:\*/[^\n]*|\Z)", lambda found: "\n" * found[0].count("\n"), read_text(path))
    for number, line in enumerate(text.split("\n"), start=1):
        if said := re.sub(r"[\x00-\x1f\x85\u2028\u2029]", " ", re.split("!|//", line)[0]).strip():
            yield number, said


def _command(line: str) -> tuple[str, str]:
    """A line's command in full, or "" for one that is passed over, and the rest of the line."""
    if line.startswith("~"):
        return "more", line[1:]
    if found := re.match(r"(\w+\.[^\s=]+)\.([\w%]+\s*=.*)", line):
        return "edit", f"{found[1]} {found[2]}"
    if re.match(r"[\w%]+\s*=", line):
        return "more", line
    word, rest = [*line.split(maxsplit=1), ""][:2]
    word = word.lower()
    fitting = [command for command in _COMMANDS.split() if command.startswith(word)]
    ambiguous = word not in fitting and any(other.startswith(word) for other in _OTHERS)
    return ("" if ambiguous or not fitting else word if word in fitting else fitting[0]), rest


def _find(folder: Path, argument: str) -> Path | None:
    """The file that a script names, with the backslashes and the carelessness of case that Windows allows."""
    found = re.match(r"""(?i)(?:file\s*=\s*)?(?:["'(\[]([^"')\]]+)|(\S+))""", argument)
    name = (found[1] or found[2]).replace("\\", "/") if found else ""
    for spelt in name, f"{name}.dss":
        path = folder
        for part in Path(spelt).parts:
            alike = (entry for entry in path.iterdir() if entry.name.lower() == part.lower()) if path.is_dir() else ()
            path = path / part if (path / part).exists() else next(iter(alike), path / part)
        if path.is_file():
            return path
    return None
