"""Takes a column's name apart into its station, its bay and its phase."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from topostream.core.sites import Channel

_WORD = re.compile(r"(?:[^\W_](?!(?<=[a-z]{2})[A-Z]))*[^\W_](?:(?<=\b[VUIvui])\+)?|(?<![^\W_])\+(?![^\W_])")
_SEPARATORS = " ._-:/|,;!"
_PART = (
    r"ang|angle|theta|phi|winkel|mag|magnitude|amplitude|betrag|rms|deg|degrees|rad|radians|pu|phasor|phase|ph|seq"
    "|sequence"
)
_QUANTITY_WORDS = {
    "voltage": rf"{_PART}|voltages?|volts?|kv|avg|average|mean|spannung",
    "current": rf"{_PART}|currents?|amps?|amperes?",
    "frequency": r"f|freq|frequency|hz",
    "ROCOF": r"rocof|dfdt|dfreq|df|dt",
    "power": r"(re)?active|real|apparent|power|watts?|[km]?(w|var?)|[pqs]|phase|import|export|net|total|pu",
    "energy": r"(re)?active|energy|[km]?(w|var?)h|e|phase|import|export|net|total|consumption|delivered|received",
}
_SYMBOL = r"(?P<phase>ab|bc|ca|[abc]n?|\d+|pos|p|\+|neg|n)?(?:(?P<bay>[a-z]?pm)|m|ang|mag|pha|phm|rms|(?<=[abc\dp])a)?"
"""What follows V or I in names such as VA, V1, Vm, VAM, Vmag and a relay's V1YPM."""
_SYMBOLS = {
    "voltage": re.compile(rf"[vu]{_SYMBOL}(?P<number>\d*)"),
    "current": re.compile(rf"i{_SYMBOL}(?P<number>\d*)"),
}
_SEQUENCES = {"+": "+", "p": "+", "pos": "+", "positive": "+", "neg": "-", "negative": "-", "zero": "0"}
_PHASE_SETS = (("a", "b", "c", "d"), ("l1", "l2", "l3", "l4"), ("c1", "c2", "c3", "c4"))
"""Words for three phases, and the fourth word that shows them to be something else."""
_EQUIPMENT = re.compile(r"(ln|line|gen|unit|xf|xfmr|tr|trafo|transformer|load|ld|feeder|fdr|bay|bus|cap)\d*")
_Cut = tuple[int, int, str]
"""A span of a name, and the text that takes its place."""


@dataclass(frozen=True)
class ChannelName:
    """What a column's name says, less the words for its quantity."""

    channel: Channel
    stem: str
    """What the channels of one bay or one meter have in common, such as "Sub:4:Ln:8"."""
    station: str
    """The first part of the stem, or all of it."""
    phase: str = ""
    """A phase, a sequence, or a number that may be either or neither, in capitals."""
    title: str = ""
    """The name with only the words for angle and magnitude left out."""

    @property
    def kind(self) -> str:
        """One of "voltage", "current", "frequency", "ROCOF", "power" and "energy"."""
        return _kind(self.channel)


def name_key(text: str) -> tuple[str, ...]:
    """A stem without its case and punctuation."""
    return tuple(word.lower() for word in _WORD.findall(text))


def parse_names(channels: Sequence[Channel]) -> list[ChannelName]:
    """The names of channels whose quantity is known. They are read together, since one alone is often ambiguous."""
    phase_words = _phase_words(channels)
    names = [_parse(channel, phase_words) for channel in channels]
    if len({name.station for name in names if name.kind == "voltage"}) < 2:
        # What all the names begin with is no station.
        return [replace(name, station=name.stem) for name in names]
    return names


def _kind(channel: Channel) -> str:
    return next(kind for kind in _QUANTITY_WORDS if kind in (channel.quantity or ""))


def _phase_words(channels: Sequence[Channel]) -> dict[str, str]:
    """Words such as "B" and "L2" are phases only if every voltage that has one comes in a set of exactly three."""
    voltages = {name_key(channel.name) for channel in channels if _kind(channel) == "voltage"}
    found: dict[str, str] = {}
    for *phases, fourth in _PHASE_SETS:
        places = [(key, k) for key in voltages for k, word in enumerate(key) if word in (*phases, fourth)]
        complete = all(
            key[k] != fourth and (*key[:k], phase, *key[k + 1 :]) in voltages for key, k in places for phase in phases
        )
        # A micro-PMU calls the currents of L1 to L3 by the names C1 to C3.
        if complete and (places or (phases[0] == "c1" and "l1" in found)):
            found |= zip(phases, "ABC", strict=True)
    return found


def _parse(channel: Channel, phase_words: dict[str, str]) -> ChannelName:
    name, kind = channel.name, _kind(channel)
    # STATION.PHASOR.angle, as synchrophasor streams are named.
    dotted = re.fullmatch(r"(.+)\.[^.]+\.(?:angle|magnitude)", name)
    words = list(_WORD.finditer(name, dotted.end(1) if dotted else 0))
    phase, has_symbol = "", False
    cuts: list[_Cut] = []
    parts: list[_Cut] = []
    for before, word in reversed(list(zip([None, *words], words, strict=False))):
        text, keep = word[0].lower(), ""
        symbol = None if has_symbol or kind not in _SYMBOLS else _SYMBOLS[kind].fullmatch(text)
        if symbol:
            has_symbol, keep = True, (symbol["bay"] or "").upper() + symbol["number"]
            said = symbol["phase"] or ""
            phase = phase or _SEQUENCES.get(said) or re.sub("(?<=[ABC])N", "", said.upper())
        elif match := re.fullmatch(rf"(?:{_QUANTITY_WORDS[kind]})(?P<number>\d*)", text):
            # "P1" or "F2" at the start is a place, if another word has said the quantity.
            if before is None and cuts and len(text.rstrip("0123456789")) == 1:
                continue
            phase = phase or match["number"]
        elif not phase and (text in phase_words or ((len(text) > 1 or text == "+") and text in _SEQUENCES)):
            phase = phase_words.get(text) or _SEQUENCES[text]
        elif not phase and before and before[0].lower() in ("phase", "ph") and text in ("a", "b", "c"):
            phase = text.upper()
        else:
            continue
        cuts.append((*word.span(), keep))
        if re.fullmatch(_PART, text):
            parts.append((*word.span(), ""))
    stem = _without(name, cuts)
    # A phase is of some place, so a number or a letter that stands alone is the place.
    if not stem and phase:
        stem, phase = next((word[0] for word in words if word[0].lower() in phase_words), phase), ""
    return ChannelName(channel, stem, dotted[1] if dotted else _station(stem), phase, _without(name, parts or cuts))


def _without(name: str, cuts: list[_Cut]) -> str:
    """``name`` with each span replaced. A piece that repeats the end of the last, as header rows do, is dropped."""
    pieces, start = [], 0
    for begin, end, keep in [*sorted(cuts), (len(name), len(name), "")]:
        pieces += [name[start:begin].strip(_SEPARATORS), keep]
        start = end
    kept: list[str] = []
    for piece in pieces:
        if (key := name_key(piece)) and not (kept and len(key) > 1 and name_key(kept[-1])[-len(key) :] == key):
            kept.append(piece)
    return " ".join(kept)


def _station(stem: str) -> str:
    """The stem up to a word such as "Ln" or "Gen"."""
    bay = next((word for word in list(_WORD.finditer(stem))[1:] if _EQUIPMENT.fullmatch(word[0].lower())), None)
    return stem[: bay.start()].strip(_SEPARATORS) if bay else stem
