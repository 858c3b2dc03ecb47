"""Finds the unmetered buses at which the lines of several terminals end."""

from collections.abc import Iterable, Sequence

from topostream_plugins.resolvers.phasor.candidates import Candidates
from topostream_plugins.resolvers.phasor.circuits import Impedance, Meeting
from topostream_plugins.resolvers.phasor.one_ended import is_plausible
from topostream_plugins.resolvers.phasor.survey import End
from topostream_plugins.resolvers.phasor.tolerance import Tolerance


def junctions(ends: Sequence[End], candidates: Candidates, tolerance: Tolerance) -> list[list[Meeting]]:
    """For each unmetered bus, the pairs of ``ends`` that meet there."""
    meetings = [meeting for meeting in candidates.meetings(ends) if candidates.stands_alone(meeting.drop, tolerance)]
    meetings = [each for each in meetings if is_plausible(each, candidates)]
    meetings.sort(key=lambda meeting: meeting.drop.unexplained)
    ordinary = _nearest([meeting for meeting in meetings if meeting.is_ordinary])
    met = {end.current for meeting in ordinary for end in meeting.ends}
    # A capacitor or a reversed current needs a perfect fit, an ordinary partner, and no better explanation.
    odd = [
        meeting
        for meeting in meetings
        if not (meeting.is_ordinary or tolerance.strain(meeting.drop))
        if all(each.is_ordinary or end.current not in met for end, each in meeting.sides)
    ]
    return _grouped([*ordinary, *odd])


def _nearest(meetings: list[Meeting]) -> list[Meeting]:
    """Less those that lie beyond a terminal's first junction, to which its current flows on almost unchanged."""
    shortest: dict[int, Impedance] = {}
    sides = (side for meeting in meetings for side in meeting.sides)
    for end, impedance in sorted(sides, key=lambda side: abs(side[1].value) + 4 * side[1].error):
        shortest.setdefault(end.current, impedance)
    return [m for m in meetings if all(shortest[end.current].agrees(each.value, each.error) for end, each in m.sides)]


def _grouped(meetings: Iterable[Meeting]) -> list[list[Meeting]]:
    """Meetings that share a terminal are one junction, if they agree on that terminal's bus and impedance."""
    groups: dict[int, list[Meeting]] = {}
    known: dict[int, tuple[End, Impedance]] = {}
    for meeting in meetings:
        before = {end.current: known.get(end.current, (end, each)) for end, each in meeting.sides}
        compared = zip(meeting.sides, before.values(), strict=True)
        if all(end == old_end and old.agrees(new.value, new.error) for (end, new), (old_end, old) in compared):
            known |= before
            first, second = (groups.get(current, []) for current in before)
            joined = [*first, *(second if second is not first else ()), meeting]
            groups |= {end.current: joined for each in joined for end in each.ends}
    return list({id(group): group for group in groups.values()}.values())
