"""Pairs angles with magnitudes, and phases with each other, to make phasors."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from topostream.columns.channel_names import ChannelName, name_key
from topostream.core.sites import PhasorChannels

_THREE_PHASES = (("A", "B", "C"), ("AB", "BC", "CA"))
_PHASES = {phase for phases in _THREE_PHASES for phase in phases}
_COMPONENTS = _PHASES | {"", "+", "-", "N", "0", "1", "2"}

_Bay = dict[str, dict[str, ChannelName]]
"""The columns of one stem and one kind: by phase, then by "angle" or "magnitude"."""


def find_phasors(names: Sequence[ChannelName]) -> list[tuple[ChannelName, PhasorChannels]]:
    """Each voltage and current that has an angle, with the name of that angle, in the order of the columns."""
    bays: dict[tuple[object, ...], _Bay] = defaultdict(lambda: defaultdict(dict))
    for name in names:
        if name.kind in ("voltage", "current"):
            key, part = (name.kind, name.station, name_key(name.stem)), str(name.channel.quantity).split()[1]
            # A column whose place is taken stands alone.
            bays[(*key, name) if part in bays[key][name.phase] else key][name.phase][part] = name
    # V1, V2 and V3 are phases, and V0, V1 and V2 are sequences. I1, I2 and I3 are lines unless the voltages say so.
    numbers = [found for key, bay in bays.items() if key[0] == "voltage" and (found := set(filter(str.isdigit, bay)))]
    are_phases = bool(numbers) and all(found == {"1", "2", "3"} for found in numbers)
    are_sequences = bool(numbers) and all("1" in found and found <= {"0", "1", "2"} for found in numbers)
    phasors = [phasor for bay in bays.values() for phasor in _in_bay(bay, are_phases, are_sequences)]
    order = {name.channel.name: k for k, name in enumerate(names)}
    return sorted(phasors, key=lambda pair: order[pair[1].id])


def _in_bay(bay: _Bay, are_phases: bool, are_sequences: bool) -> Iterator[tuple[ChannelName, PhasorChannels]]:
    if set(bay.get("A", ())) == {"angle"} and "B" not in bay and "angle" not in bay.get("", ()):
        # VA with no VB is the voltage's angle.
        bay[""] |= bay.pop("A")
    if are_phases and {"1", "2", "3"} <= set(bay) and "A" not in bay:
        bay |= {phase: bay.pop(number) for number, phase in zip("123", "ABC", strict=True)}
    angled = [phase for phase in bay if "angle" in bay[phase]]
    three = next((phases for phases in _THREE_PHASES if set(phases) <= set(angled)), None)
    is_first_positive = set(bay) <= _COMPONENTS and (three or ("0" in bay and are_sequences))
    positives = ["+"] + ["1"] * bool(is_first_positive) + [""] * bool(three)
    single = [phase for phase in angled if phase in _PHASES][:1]
    main = [phase for phase in positives if phase in angled][:1] or list(three or single)
    # A lone phase says nothing of what the numbers beside it are.
    same = _PHASES if main == single else _COMPONENTS if is_first_positive or "+" in main else _PHASES | {"N", "-", ""}
    if main:
        yield _phasor(bay, main, [phase for phase in bay if phase in same and phase not in main])
    for phase in angled:
        if phase not in ("-", "N") and not (main and phase in same):
            yield _phasor(bay, [phase], [])


def _phasor(bay: _Bay, phases: list[str], unneeded: list[str]) -> tuple[ChannelName, PhasorChannels]:
    angles = [bay[phase]["angle"] for phase in phases]
    sizes = [bay[phase]["magnitude"].channel for phase in phases if "magnitude" in bay[phase]]
    magnitudes = sizes if len(sizes) == len(angles) else []
    others = [name.channel for phase in unneeded for name in bay[phase].values()] + sizes[len(magnitudes) :]
    return angles[0], PhasorChannels(
        name=angles[0].title or angles[0].channel.name,
        angles=tuple(name.channel for name in angles),
        magnitudes=tuple(magnitudes),
        phases=tuple(phase if phase in _PHASES else "+" for phase in phases),
        others=tuple(others),
    )
