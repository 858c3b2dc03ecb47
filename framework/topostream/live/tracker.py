"""Turns the moments of one stream into updates: a steady graph, and the changes confirmed since the last."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

from topostream.core.arrays import State
from topostream.core.blas import single_threaded
from topostream.core.hidden_ids import name_hidden_nodes
from topostream.core.topology import Change, Topology
from topostream.engine.snapshot import Snapshot
from topostream.live.change_points import MIN_TESTABLE_ROWS, ChangeCandidate, ChangePointSearch
from topostream.live.confirmation import confirmed_changes, coupled_pairs, moves
from topostream.live.engine import Moment
from topostream.live.hysteresis import Key, Votes, parts_of
from topostream.live.recent import RECENT_ROWS
from topostream.live.sudden import ChangesUnderReview, SuddenChange
from topostream.live.terminals import TerminalHistory

RECENCY, RECENCY_WHILE_GROWING = 2, 5
"""Votes weigh mostly the last half of the stream's life; less of it while each solve has all that the last had."""
MAX_LIFE = 30
"""In lengths of the memory; it bounds how long a wrong edge can stay."""
COLD_GROWTH, COLD_GROWTH_WHEN_SETTLING = 2.0, 1.2
"""A warm start can keep what few rows once suggested, so the search begins afresh when they have grown this much."""
REFILLED = 0.5
"""The share of its most rows that the memory must hold for that."""
SETTLING_ROWS = 64
"""The rows of a sudden change and just after it are forgotten too, since the jump would swamp later solves."""
MOVED = "moved"
"""A resolver that tests for changes itself lists, under this key of its ``method``, the nodes that have moved."""
STALE = "Too few recent rows are usable, so this is the last graph that was found."


class Tracker:
    """Solves each moment of a stream, tests it for changes, and votes on the graph. It takes one caller at a time."""

    def __init__(self, alpha: float) -> None:
        self.since = 0
        """The position of the last change; the engine should forget the rows before it."""
        self.votes = Votes()
        self._whole: Snapshot | None = None
        """What was last solved, if it is every row of an unchanged network."""
        self._cold_samples = 0
        self._search = ChangePointSearch(alpha)
        self._review = ChangesUnderReview()
        self._terminals = TerminalHistory()
        self._previous: Topology | None = None
        self._moved: set[str] = set()
        self._samples = 0
        self._life = 0.0
        self._max_rows = 0.0

    def update(self, moment: Moment, sudden: Sequence[SuddenChange] = ()) -> Topology:
        """The graph to publish. ``sudden`` are the detector's changes since the last call, which have been sent."""
        self._whole = None
        moment = self._after(moment, sudden) if sudden else moment
        snapshot, memory = moment.snapshot, moment.memory
        if memory is None:
            return self._without_evidence(snapshot.solve())
        self._review.expire(memory.position)
        if self._is_early_after_change(memory.position):
            return self._without_evidence(replace(snapshot, panes=(), site_panes=()).solve())
        candidates, found = self._candidates(moment), None
        for candidate in filter(lambda candidate: candidate.testable and candidate.significant, candidates):
            later = moment.after(candidate.position)
            after = found if found and later is snapshot else self._solve(later)
            if changes := self._confirm(candidate, after):
                self._previous, self._samples = after, snapshot.samples
                return replace(self.votes.shown(after), changes=changes)
            found = after if later is snapshot else found
        found = found or self._solve(snapshot, cold=self._has_outgrown_start(snapshot))
        if found.status != "ok":
            return self._without_evidence(found)
        test = next((candidate for candidate in candidates if candidate.at_sudden_change), None)
        withdrawals, confirmations = self._review.judge(found, test, memory.position)
        self._apply(withdrawals, found)
        others = [*self._moves(found), *self._terminals.changes(self.votes.shown(found), found, self._review.keys)]
        self._apply(others, found)
        changes = (*withdrawals, *others)
        suspected = [candidate for candidate in candidates if candidate.significant and candidate is not test]
        self._vote(found, snapshot, suspected, RECENCY if memory.has_forgotten else RECENCY_WHILE_GROWING)
        self._previous, self._whole = found, None if memory.has_forgotten or suspected else snapshot
        return replace(self.votes.shown(found), changes=changes, events=(*found.events, *confirmations))

    def settled(self) -> Topology | None:
        """What `learn` gives for the rows of the last update, unless some were forgotten or a change is suspected."""
        if (whole := self._whole) and whole.samples >= COLD_GROWTH_WHEN_SETTLING * self._cold_samples:
            self._previous = self._solve(whole, cold=True)
        return self._previous if whole else None

    def state(self) -> State:
        counts = {"since": self.since, "samples": self._samples, "life": self._life, "most_rows": self._max_rows}
        changes = {"baseline": self._search.state(), "review": self._review.state(), "moved": sorted(self._moved)}
        return counts | self.votes.state() | changes | {"terminals": self._terminals.state()}

    def restore(self, state: State) -> None:
        self.since, self._samples = state["since"], state["samples"]
        self._life, self._max_rows = state["life"], state["most_rows"]
        self.votes.restore(state)
        self._search.restore(state["baseline"])
        self._review.restore(state.get("review", []))
        self._terminals.restore(state.get("terminals", {}))
        self._moved = set(state.get("moved", ()))

    def _after(self, moment: Moment, sudden: Sequence[SuddenChange]) -> Moment:
        """Take over sudden changes, and return the moment without the rows before them."""
        if moment.memory and (spectrum := moment.snapshot.evidence.spectrum):
            first = min(each.position for each in sudden)
            with single_threaded():
                self._search.hold_before(first, moment.memory.recent(), moment.snapshot.channels, spectrum.channels)
        for each in sudden:
            self._review.add(each)
            self.since = max(self.since, each.position + SETTLING_ROWS)
            if not each.present:
                self.votes.remove(each.key)
                self._terminals.open_lines.add(each.key)
            elif each.change.target is not None:
                self._terminals.open_lines.discard(each.key)
                self.votes.add(each.key, self.votes.edge(each.change.source, each.change.target))
        if moment.sums is None:
            return moment
        sums = moment.sums.after(self.since)
        return Moment(moment.snapshot.holding(sums), sums)

    def _is_early_after_change(self, position: int) -> bool:
        """Whether a spectrum has too few rows since a sudden change to judge it.

        Their solve would be slow, would count for nothing in the vote, and would spoil the next one's start.
        """
        last = self._previous
        from_spectrum = last is not None and not last.terminals and MOVED not in last.method
        return from_spectrum and bool(self._review.keys) and position <= self.since + MIN_TESTABLE_ROWS

    def _has_outgrown_start(self, snapshot: Snapshot) -> bool:
        """Whether to search afresh. That waits while the memory fills again after a change or a gap."""
        return snapshot.samples >= COLD_GROWTH * self._cold_samples and snapshot.rows >= REFILLED * self._max_rows

    def _candidates(self, moment: Moment) -> list[ChangeCandidate]:
        """Where the couplings may have changed. There are none before a first graph, or without a spectrum."""
        snapshot, tests_itself = moment.snapshot, self._previous and MOVED in self._previous.method
        if tests_itself or moment.memory is None or (spectrum := snapshot.evidence.spectrum) is None:
            return []
        with single_threaded():
            found = self._search.inspect(
                moment.memory.recent(), snapshot.channels, set(spectrum.channels), reviewing=bool(self._review.keys)
            )
        return found if self._life else []

    def _solve(self, snapshot: Snapshot, *, cold: bool = False) -> Topology:
        found = snapshot.solve(None if cold else self._previous)
        if cold and found.status == "ok":
            self._cold_samples = snapshot.samples
        return name_hidden_nodes(found, self.votes.remembered(found))

    def _without_evidence(self, collecting: Topology) -> Topology:
        if not self._life:
            return collecting
        if last := self._previous:
            collecting = replace(collecting, nodes=last.nodes, terminals=last.terminals, trust=last.trust)
        shown = self.votes.shown(collecting)
        return replace(shown, status="ok", samples_needed=None, warnings=(*shown.warnings, STALE))

    def _confirm(self, candidate: ChangeCandidate, after: Topology) -> tuple[Change, ...]:
        # Few rows may leave a graph of currents to a weaker method, whose differences from it are no changes.
        if after.status != "ok" or (self._previous and self._previous.terminals and not after.terminals):
            return ()
        changes = confirmed_changes(candidate, self.votes.shown(after), after)
        if candidate.at_sudden_change:
            changes = self._review.beyond(changes, {node.id for node in after.nodes if not node.hidden})
        self._apply(changes, after)
        if changes and not candidate.at_sudden_change:
            self._search.confirm(candidate)
            self._review = ChangesUnderReview()
            self.since = max(self.since, candidate.position)
        return tuple(changes)

    def _moves(self, found: Topology) -> list[Change]:
        """The changes of the nodes that the resolver has newly found to have moved."""
        moved = found.method.get(MOVED, {})
        fresh, self._moved = {node: why for node, why in moved.items() if node not in self._moved}, set(moved)
        return moves(fresh, self.votes.shown(found), found) if fresh and self._life else []

    def _apply(self, changes: Sequence[Change], after: Topology) -> None:
        parts = parts_of(after)
        for change in changes:
            key = frozenset([change.source] if change.target is None else [change.source, change.target])
            if change.kind.endswith("added"):
                self.votes.add(key, parts[key])
                self._terminals.open_lines.discard(key)
            else:
                self.votes.remove(key)

    def _vote(self, found: Topology, snapshot: Snapshot, candidates: list[ChangeCandidate], recency: int) -> None:
        rows = snapshot.rows
        fresh, self._samples = max(snapshot.samples - self._samples, 0), snapshot.samples
        self._max_rows = max(self._max_rows, min(rows, 2 * RECENT_ROWS), 1)
        self._life = min(max(self._life + fresh, 1), MAX_LIFE * max(rows, self._max_rows))
        # Solves just after a change or a gap have fewer rows than those that made the graph.
        weight = min(1, recency * fresh / self._life) * min(1, rows / self._max_rows) ** 2
        # A tree's edges make sense only together, so a resolver that tests for changes itself is shown as it is.
        self.votes.vote(found, 1 if MOVED in found.method else weight, self._undecided(found, candidates))

    def _undecided(self, found: Topology, candidates: list[ChangeCandidate]) -> set[Key]:
        """The edges and hidden nodes that this solve must not vote on.

        A suspected change has to be confirmed. A failed sensor says nothing of its own edges, and makes its
        neighbours look linked.
        """
        undecided, unseen = self._review.keys, _unseen(found)
        if not (unseen or candidates):
            return undecided
        shown = self.votes.shown(found)
        around_unseen = [shown.neighbours(node) for node in unseen]
        for topology in (self.votes.remembered(found), found):
            for key in parts_of(topology):
                pairs = coupled_pairs(key, topology)
                stand_in = any(around.issuperset(chain(*pairs)) for around in around_unseen if pairs)
                if key & unseen or stand_in or any(candidate.doubts(pairs) for candidate in candidates):
                    undecided.add(key)
        return undecided


def _unseen(found: Topology) -> set[str]:
    """The observed nodes that a solve has nothing on: they have no edge or terminal, and are not in its spectrum."""
    if MOVED in found.method:
        return set()
    seen = {*chain(*found.pairs), *(terminal.node for terminal in found.terminals if terminal.leads_to != "unknown")}
    seen.update(found.spectrum.channels if found.spectrum else ())
    return {node.id for node in found.nodes if not node.hidden} - seen
