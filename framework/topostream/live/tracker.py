"""Turns the moments of one stream into updates: a steady graph, and the changes confirmed since the last."""

from dataclasses import replace
from itertools import chain

from topostream.core.arrays import State
from topostream.core.blas import single_threaded
from topostream.core.hidden_ids import name_hidden_nodes
from topostream.core.topology import Change, Topology
from topostream.engine.snapshot import Snapshot
from topostream.live.confirmation import confirmed_changes, coupled_pairs
from topostream.live.detection import Detector, Suspicion
from topostream.live.engine import Moment
from topostream.live.hysteresis import Key, Links, parts_of
from topostream.live.recent import RECENT_ROWS

RECENCY, RECENCY_WHILE_GROWING = 2, 5
"""Votes weigh mostly the last half of the stream's life; less of it while each solve has all that the last had."""
LONGEST_LIFE = 30
"""In lengths of the memory; it bounds how long a wrong edge can stay."""
COLD_GROWTH, COLD_GROWTH_WHEN_SETTLING = 2.0, 1.2
"""A warm start can keep what few rows once suggested, so the search begins afresh when they have grown this much."""
STALE = "Too few recent rows are usable, so this is the last graph that was found."


class Tracker:
    """One caller at a time."""

    def __init__(self, alpha: float) -> None:
        self.since = 0
        """The position of the last change; the engine should forget the rows before it."""
        self._whole: Snapshot | None = None
        """What was last solved, if it is every row of an unchanged network."""
        self._cold_samples = 0
        self._detector = Detector(alpha)
        self._links = Links()
        self._previous: Topology | None = None
        self._samples = 0
        self._life = 0.0
        self._most_rows = 0.0

    def update(self, moment: Moment) -> Topology:
        self._whole = None
        snapshot, memory = moment.snapshot, moment.memory
        if memory is None or (spectrum := snapshot.evidence.spectrum) is None:
            return self._without_evidence(snapshot.solve())
        with single_threaded():
            suspicions = self._detector.inspect(memory.recent(), snapshot.channels, set(spectrum.channels))
        suspicions, found = suspicions if self._life else [], None
        for suspicion in filter(lambda suspicion: suspicion.ripe, suspicions):
            later = moment.after(suspicion.position)
            after = found if found and later is snapshot else self._solve(later)
            if changes := self._confirm(suspicion, after):
                self._previous, self._samples = after, snapshot.samples
                return replace(self._links.shown(after), changes=changes)
            found = after if later is snapshot else found
        self._previous = found = found or self._solve(
            snapshot, cold=snapshot.samples >= COLD_GROWTH * self._cold_samples
        )
        self._vote(found, snapshot, suspicions, RECENCY if memory.has_forgotten else RECENCY_WHILE_GROWING)
        self._whole = None if memory.has_forgotten or suspicions else snapshot
        return self._links.shown(found)

    def settled(self) -> Topology | None:
        """What `learn` gives for the rows of the last update, unless some were forgotten or a change is suspected."""
        if (whole := self._whole) and whole.samples >= COLD_GROWTH_WHEN_SETTLING * self._cold_samples:
            self._previous = self._solve(whole, cold=True)
        return self._previous if whole else None

    def state(self) -> State:
        counts = {"since": self.since, "samples": self._samples, "life": self._life, "most_rows": self._most_rows}
        return counts | self._links.state() | {"baseline": self._detector.state()}

    def restore(self, state: State) -> None:
        self.since, self._samples = state["since"], state["samples"]
        self._life, self._most_rows = state["life"], state["most_rows"]
        self._links.restore(state)
        self._detector.restore(state["baseline"])

    def _solve(self, snapshot: Snapshot, *, cold: bool = False) -> Topology:
        found = snapshot.solve(None if cold else self._previous)
        if cold:
            self._cold_samples = snapshot.samples
        return name_hidden_nodes(found, self._links.remembered(found))

    def _without_evidence(self, collecting: Topology) -> Topology:
        if not self._life:
            return collecting
        last = self._links.shown(collecting)
        return replace(last, status="ok", samples_needed=None, warnings=(*last.warnings, STALE))

    def _confirm(self, suspicion: Suspicion, after: Topology) -> tuple[Change, ...]:
        if after.status != "ok":
            return ()
        changes = confirmed_changes(suspicion, self._links.shown(after), after)
        for change in changes:
            key = frozenset([change.source] if change.target is None else [change.source, change.target])
            if change.kind.endswith("added"):
                self._links.add(key, parts_of(after)[key])
            else:
                self._links.remove(key)
        if changes:
            self._detector.confirm(suspicion)
            self.since = max(self.since, suspicion.position)
        return tuple(changes)

    def _vote(self, found: Topology, snapshot: Snapshot, suspicions: list[Suspicion], recency: int) -> None:
        rows = sum(pane.rows for pane in snapshot.panes)
        fresh, self._samples = max(snapshot.samples - self._samples, 0), snapshot.samples
        self._most_rows = max(self._most_rows, min(rows, 2 * RECENT_ROWS))
        self._life = min(self._life + fresh, LONGEST_LIFE * max(rows, self._most_rows))
        # Solves just after a change or a gap have fewer rows than those that made the graph.
        weight = min(1, recency * fresh / self._life) * min(1, rows / self._most_rows) ** 2
        self._links.vote(found, weight, self._undecided(found, suspicions))

    def _undecided(self, found: Topology, suspicions: list[Suspicion]) -> set[Key]:
        """The links that this solve must not vote on.

        A suspected change has to be confirmed. A failed sensor says nothing of its own links, and makes its
        neighbours look linked.
        """
        assert found.spectrum is not None
        known = self._links.remembered(found)
        unseen = {node.id for node in found.nodes if not node.hidden} - set(found.spectrum.channels)
        if not (unseen or suspicions):
            return set()
        shown = self._links.shown(found)
        around_unseen = [shown.neighbours(channel) for channel in unseen]
        undecided = set()
        for topology in (known, found):
            for key in parts_of(topology):
                pairs = coupled_pairs(key, topology)
                stand_in = any(around.issuperset(chain(*pairs)) for around in around_unseen if pairs)
                if key & unseen or stand_in or any(suspicion.doubts(pairs) for suspicion in suspicions):
                    undecided.add(key)
        return undecided
