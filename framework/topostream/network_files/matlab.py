"""Reads the variables that a MATLAB script assigns, without running it.

Only literal tables and arithmetic on them are understood. That covers the published cases, some of which end by turning
their ohms into per unit.
"""

import ast
import operator
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import numpy as np

from topostream.core.arrays import RealArray
from topostream.core.errors import InputError

Value = RealArray | list[str]

_TEXT = r"""(?<![\w)\].'])'(?:[^'\n]|'')*'|"[^"\n]*\""""
_COMMENT = re.compile(rf"({_TEXT})|(?ms:^[ \t]*%\{{[ \t]*$.*?^[ \t]*%\}}[ \t]*$)|[%#].*")
_PUNCTUATION = re.compile(rf"{_TEXT}|\.\.\..*\n|[\[\](){{}};,\n]")
_ASSIGNMENT = re.compile(r"([\w.]+)\s*(\(.*?\))?\s*=(?!=)\s*(.*)", re.DOTALL)
_BLOCK = re.compile(r"(?:if|for|while|switch|try)\b")
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS = {"sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "tan": np.tan, "acos": np.arccos, "abs": np.abs}
_UNREADABLE = (SyntaxError, ValueError, LookupError, TypeError, RecursionError, MemoryError, OverflowError)


def read_variables(text: str, needed: Collection[str], constants: Mapping[str, float], place: str) -> dict[str, Value]:
    """The script's variables, with fields under their own names: ``mpc.bus`` is "bus".

    A statement that cannot be followed is an error if it sets one of ``needed``, and is passed over otherwise.
    """
    known: dict[str, Value] = {name: np.array([[value]], float) for name, value in constants.items()}
    depth = 0
    for line, statement in _statements(text, place):
        depth = max(depth + bool(_BLOCK.match(statement)) - (statement in ("end", "endif", "endfor")), 0)
        if not (found := _ASSIGNMENT.fullmatch(statement)) or found[1].count(".") > 1:
            continue
        name = found[1].rpartition(".")[2]
        try:
            if depth:
                raise ValueError("it depends on a condition or a loop")
            with np.errstate(all="ignore"):
                known[name] = _assigned(name, found[2], found[3], known)
        except _UNREADABLE as error:
            if name in needed:
                cause = f": {error}" if type(error) is ValueError else ""
                raise InputError(
                    f"{place}, line {line}: {found[1]} cannot be worked out without running the file{cause}. "
                    "Correct it, or write the case as plain tables with MATPOWER's savecase."
                ) from None
            known.pop(name, None)
    return known


def _statements(text: str, place: str) -> Iterator[tuple[int, str]]:
    """Each statement without its comments, with the number of its first line."""
    text = _COMMENT.sub(lambda found: found[1] or "\n" * found[0].count("\n"), text) + "\n"
    depth, start, line = 0, 0, 1
    for mark in _PUNCTUATION.finditer(text):
        depth += (mark[0] in "[({") - (mark[0] in "])}")
        if depth <= 0 and mark[0] in ";,\n":
            yield line, re.sub(r"\.\.\..*\n", " ", text[start : mark.start()]).strip()
            depth, start, line = 0, mark.end(), line + text.count("\n", start, mark.end())
    if depth:
        raise InputError(f"{place} is cut short: the bracket opened at line {line} is never closed. Copy it again.")


def _assigned(name: str, index: str | None, source: str, known: dict[str, Value]) -> Value:
    if index is None:
        if source.startswith("{"):
            return [text[1:-1].replace("''", "'").strip() for text in re.findall(_TEXT, source)]
        return _table(source[1:-1], known) if re.fullmatch(r"\[[^\[\]]*\]", source) else _value(_parse(source), known)
    table, call = np.array(known[name], float), _parse(name + index)
    if not isinstance(call, ast.Call):
        raise SyntaxError
    cells = _cells(table, call, known)
    if source == "[]":
        return np.delete(table, cells[0].ravel(), axis=0)
    table[cells] = _value(_parse(source), known)
    return table


def _table(body: str, known: dict[str, Value]) -> RealArray:
    rows = [cells for row in re.split(r"[;\n]", body) if (cells := row.replace(",", " ").split())]
    for k, row in enumerate(rows, start=1):
        if len(row) != len(rows[0]):
            raise ValueError(f"its row {k} has {len(row)} values, and its first has {len(rows[0])}")
    try:
        return np.array(rows, float, ndmin=2)
    except ValueError:
        return np.array([[_value(_parse(cell), known).item() for cell in row] for row in rows])


def _parse(source: str) -> ast.expr:
    """MATLAB's arithmetic is Python's, but for a few spellings."""
    source = re.sub(r"\[([^\[\]]*)\]", lambda found: f"[{','.join(found[1].replace(',', ' ').split())}]", source)
    source = re.sub(r"(?<=[(,])\s*:\s*(?=[,)])", "...", re.sub(r"\.(?=[*/^])", "", source))
    return ast.parse(source.replace("^", "**"), mode="eval").body


def _value(node: ast.expr, known: dict[str, Value]) -> RealArray:
    match node:
        case ast.Constant(value=int() | float() as number):
            return np.array([[number]], float)
        case ast.Name(id=name) | ast.Attribute(attr=name):
            return np.array(known[name], float)
        case ast.List(elts=items):
            return np.hstack([_value(item, known) for item in items])
        case ast.UnaryOp(op=sign, operand=operand):
            return np.asarray(_OPERATORS[type(sign)](_value(operand, known)))
        case ast.BinOp(left=left, op=sign, right=right):
            first, second = _value(left, known), _value(right, known)
            if first.shape != second.shape and min(first.size, second.size) != 1:
                raise SyntaxError
            return np.asarray(_OPERATORS[type(sign)](first, second))
        case ast.Call(func=ast.Name(id=name), args=[argument]) if name in _FUNCTIONS:
            return np.asarray(_FUNCTIONS[name](_value(argument, known)))
        case ast.Call(func=table):
            values = _value(table, known)
            return np.asarray(values[_cells(values, node, known)])
    raise SyntaxError


def _cells(table: RealArray, call: ast.Call, known: dict[str, Value]) -> tuple[Any, ...]:
    """The rows and columns that ``table(rows, columns)`` picks."""
    picks = []
    for size, argument in zip(table.shape, call.args, strict=True):
        every = isinstance(argument, ast.Constant) and argument.value is Ellipsis
        pick = np.arange(size) if every else _value(argument, known).ravel().astype(int) - 1
        if (pick < 0).any() or len(pick) > size:
            raise IndexError
        picks.append(pick)
    return np.ix_(*picks)
