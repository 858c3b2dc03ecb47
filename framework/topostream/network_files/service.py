"""Tells which rows of a branch table are in service, and which are marked as forbidden."""

import logging
import re
from collections.abc import Collection, Sequence
from difflib import get_close_matches
from typing import Literal

from topostream.core.errors import InputError
from topostream.network_files.cells import Row, number
from topostream.network_files.headers import is_known, plain_header

logger = logging.getLogger(__name__)

State = Literal["on", "off", "forbidden"]

_KINDS: dict[str, State] = dict.fromkeys(("required", "require", "present"), "on")
_KINDS |= dict.fromkeys(("forbidden", "forbid", "absent"), "forbidden")
_ON = (
    "closed|close|inservice|service|on|online|active|enabled|connected|energi[sz]ed|live|inoperation|operational"
    "|operating|inuse|available|existing|normallyclosed|geschlossen|inbetrieb|ferme|enservice|cerrado|enservicio"
    "|fechado|вкл|включена?|вработе|投运|运行|闭合"
)
_OFF = (
    "open|opened|out(?:of)?serv(?:ice)?|notinservice|oos|off|offline|inactive|disabled|disconnected|deenergi[sz]ed"
    "|outage|outaged|tripped|isolated|retired|removed|decommissioned|planned|proposed|outofoperation|notinuse"
    "|unavailable|normallyopen|openpoint|offen|ausserbetrieb|ouvert|horsservice|abierto|fueradeservicio|aberto"
    "|откл|отключена?|выкл|停运|断开"
)
_TERSE: dict[str, State] = dict.fromkeys(("in", "c", "nc", "up", "ein"), "on")
_TERSE |= dict.fromkeys(("out", "o", "down", "aus"), "off")
"""States that can be told only in a column that is known to hold them."""
_YES = {"yes", "y", "true", "t", "ja", "wahr", "oui", "vrai", "si", "verdadero", "да", "истина", "是"}
_NO = {"no", "n", "false", "f", "nein", "falsch", "non", "faux", "falso", "нет", "ложь", "否"}
_TICKS = {"x", "✓", "✔"}
_NEUTRAL = "status|stat|st|state|position|inserv|insvc|zustand|estado|etat|stato|состояние|статус|状态"
_OWNER = "br|branch|line|switch|breaker|cb|circuit|service|operating|operational|connection|current|actual|from|to|is"
_HEADER = re.compile(
    rf"(?P<normal>normal)?(?:{_OWNER})*"
    rf"(?:(?P<off>{_OFF}|out|forbidden|absent)|{_ON}|{_NEUTRAL}|required|present|known|constraint|rule)"
    rf"(?:{_NEUTRAL}|flag|from|to|[12]|yn|yesno|01|10)?"
)


def names_a_state(cell: str) -> bool:
    """Whether a plain cell is a header for states, and could not be a state itself."""
    is_state = cell in _KINDS or re.fullmatch(f"{_ON}|{_OFF}|out", cell)
    return cell == "kind" or (not is_state and _HEADER.fullmatch(cell) is not None)


def read_states(header: Sequence[str], rows: Sequence[Row], skip: Collection[int], place: str) -> list[State]:
    """The state of each row, from the columns that are not in ``skip``. ``header`` is plain, or empty."""
    others = [k for k in range(len(rows[0][1]) if rows else 0) if k not in skip]
    columns = {k: [cells[k] for _, cells in rows] for k in others}
    words = {k: plain_header(column) for k, column in columns.items()}
    chosen = _state_columns(header, columns, words)
    if not chosen:
        _warn_of_flags(header, columns, place)
        # A remark such as "out of service" counts in any column.
        return ["off" if any(re.fullmatch(_OFF, words[k][row]) for k in others) else "on" for row in range(len(rows))]
    states: list[State] = ["on"] * len(rows)
    for k in chosen:
        name = header[k] if header else ""
        ticked = {cell.casefold() for cell in columns[k]} - {""} <= _TICKS and any(columns[k])
        for row, (line, cells) in enumerate(rows):
            state = _state(("yes" if cells[k] else "no") if ticked else cells[k], name)
            if state is None:
                raise InputError(
                    f"{place}, line {line}: {cells[k]!r} is not a kind of edge or a state of a line; write required or "
                    "forbidden, closed or open, or 1 or 0. If the column means something else, rename it."
                )
            states[row] = states[row] if state == "on" else state
    return states


def _state_columns(header: Sequence[str], columns: dict[int, list[str]], words: dict[int, list[str]]) -> list[int]:
    named = {k: found for k in columns if header and (found := _HEADER.fullmatch(header[k]))}
    # A switch's present state overrides its normal one.
    chosen = [k for k, found in named.items() if not found["normal"]] or list(named)
    for k in columns.keys() - named.keys():
        values = set(words[k]) - {""}
        if any(get_close_matches(value, _KINDS, cutoff=0.8) for value in values if not value.isdigit()):
            chosen.append(k)
        elif header[k] == "kind" if header else k == 2:
            # Such a column may hold weights or kinds of equipment instead.
            truths = all(_state(cell, "") for cell in columns[k])
            if truths or not (header or any(number(cell) is not None for cell in columns[k])):
                chosen.append(k)
    return chosen


def _state(cell: str, header: str) -> State | None:
    [word] = plain_header([cell])
    if not word or word in ("nan", "na", "null"):
        return "on"
    value = number(cell)
    if word in _YES | _NO or value in (0, 1, -1):
        negative = bool((found := _HEADER.fullmatch(header)) and found["off"])
        if (word in _YES or bool(value)) != negative:
            return "on"
        return "forbidden" if header in ("", "kind", "known", *_KINDS) else "off"
    return "on" if re.fullmatch(_ON, word) else "off" if re.fullmatch(_OFF, word) else (_KINDS | _TERSE).get(word)


def _warn_of_flags(header: Sequence[str], columns: dict[int, list[str]], place: str) -> None:
    """A column of yes and no under an unknown name may well say which lines are in service."""
    for k, column in columns.items():
        states = {_state(cell, "status") for cell in column}
        if header and header[k] and not is_known(header[k]) and states == {"on", "off"}:
            logger.warning(
                "%s: the column %r is ignored. If it says which lines are in service, call it in_service.",
                place,
                header[k],
            )
