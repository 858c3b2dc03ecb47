"""Names of phasors' columns that follow a convention, and say nothing word by word."""

import re
from collections.abc import Iterable

from topostream.core.wording import words

_OPENPDC = re.compile(r"(?P<site>.+)-P(?P<part>[AM])(?P<phasor>\d+):[A-Z]*?(?P<kind>[VI])H?")
"""The point tags of openPDC, such as SHELBY-PM1:ABBV and SHELBY-PA3:ABBIH."""
_WESTERN = re.compile(
    r"(?P<site>.+)\.(?P<phasor>[A-Z]\d{3}\w{10})(?P<kind>[VI])(?P<phase>[PABC])\.(?P<part>[AM])(NG|AG)"
)
"""Sixteen characters that end in the kind and the phase, such as NORTH.B500WEST_____1VP.ANG."""
_TWINS = {
    "vm": ("va", "theta"),
    "v": ("theta",),
    "im": ("ia",),
    **dict.fromkeys(("amplitude", "magnitude", "mag"), ("phase", "phi")),
    "betrag": ("winkel", "phase"),
}
"""Words for a magnitude, each with words that mean its angle in an otherwise equal name."""
_ELECTRICAL = re.compile(r"([vui]m?|voltage|current)\d*")
_CURRENT = re.compile(r"(im?|current)\d*")


def stated_by_tag(name: str) -> dict[str, str]:
    """The ``site``, ``phasor``, ``phase`` and ``quantity`` that a historian's tag states; empty for any other name."""
    if not (tag := _OPENPDC.fullmatch(name) or _WESTERN.fullmatch(name)):
        return {}
    quantity = f"{'voltage' if tag['kind'] == 'V' else 'current'} {'angle' if tag['part'] == 'A' else 'magnitude'}"
    phase = tag.groupdict().get("phase", "P").replace("P", "+")
    return {"site": tag["site"], "phasor": tag["kind"] + tag["phasor"], "phase": phase, "quantity": quantity}


def twin_quantities(names: Iterable[str]) -> dict[str, str]:
    """The quantities of pairs such as Vm_3 and Va_3, where only the two together show a phasor."""
    by_words, found = {tuple(words(name)): name for name in names}, dict[str, str]()
    for key, name in by_words.items():
        if not any(map(_ELECTRICAL.fullmatch, key)):
            continue
        kind = "current" if any(map(_CURRENT.fullmatch, key)) else "voltage"
        for k, word in enumerate(key):
            for angle in _TWINS.get(stem := word.rstrip("0123456789"), ()):
                if twin := by_words.get((*key[:k], word.replace(stem, angle), *key[k + 1 :])):
                    found |= {name: f"{kind} magnitude", twin: f"{kind} angle"}
    return found
