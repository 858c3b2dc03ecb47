"""The changes that a detector has sent, which the slow test is yet to confirm or withdraw."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace

from topostream.core.arrays import State
from topostream.core.topology import SURE, Change, Event, Topology
from topostream.live.change_points import ChangeCandidate
from topostream.live.hysteresis import Key, Votes, assembled, parts_of
from topostream.live.recent import RECENT_ROWS

MIN_ROWS_TO_WITHDRAW = 900
"""The rows after a change that must pass before it can be withdrawn. The first are full of its swing."""
DOUBTS_TO_WITHDRAW = 2
"""This many solves in a row must speak against it."""


@dataclass
class SuddenChange:
    """A detector's change, and how it has fared."""

    change: Change
    position: int
    """Of its first row in the stream, missing rows included."""
    samples: int
    """Of the update that it was sent in."""
    refutable: bool = True
    """False where the couplings would look the same whether or not it happened."""
    doubts: int = 0
    confirmed: bool = False

    @property
    def key(self) -> Key:
        return frozenset((self.change.source, self.change.target or self.change.source))

    @property
    def present(self) -> bool:
        """Whether the edge is there after the change. It stays while one of its circuits is in service."""
        return self.change.kind.endswith("added") or bool(self.change.circuits_left)

    def state(self) -> State:
        return asdict(self)

    @classmethod
    def restored(cls, state: State) -> "SuddenChange":
        return replace(cls(**state), change=Change(**state["change"]))


def with_changes(topology: Topology, sudden: Sequence[SuddenChange], votes: Votes) -> Topology:
    """A graph as it is after some sudden changes. A line with an end that is no node of the graph leaves it alone."""
    parts = parts_of(topology)
    for each in sudden:
        if not each.present:
            parts.pop(each.key, None)
        elif each.change.target is not None:
            parts.setdefault(each.key, votes.edge(each.change.source, each.change.target))
    return assembled(topology, parts.values()) if sudden else topology


class ChangesUnderReview:
    """The sudden changes that are recent enough for the slow test to judge."""

    def __init__(self) -> None:
        self._changes: dict[Key, SuddenChange] = {}

    @property
    def keys(self) -> set[Key]:
        """The edges that are held as their changes left them, whatever single solves find."""
        return set(self._changes)

    def add(self, sudden: SuddenChange) -> None:
        """A later change of a line takes the place of an earlier one, and the rows between are too few to refute it."""
        self._changes[sudden.key] = replace(sudden, refutable=sudden.refutable and sudden.key not in self._changes)

    def expire(self, position: int) -> None:
        """Let the changes stand whose rows are no longer among the recent ones."""
        self._changes = {key: each for key, each in self._changes.items() if position < each.position + RECENT_ROWS}

    def judge(self, found: Topology, test: ChangeCandidate | None, position: int) -> tuple[list[Change], list[Event]]:
        """The withdrawals and confirmations that follow from a solve of later rows, and from their couplings."""
        withdrawals, confirmations = [], []
        observed, edges = {node.id for node in found.nodes if not node.hidden}, {e.pair: e for e in found.edges}
        for key, each in list(self._changes.items()):
            change = each.change
            if each.confirmed or change.target is None or not key <= observed:
                continue
            pair, edge = [(change.source, change.target)], edges.get(key)
            if each.present:
                each.confirmed = edge is not None
                against = test is not None and not test.doubts(pair)
            else:
                each.confirmed = edge is None and (test.vanished(pair) if test else bool(found.terminals))
                sure = edge is not None and bool(found.terminals) and (edge.confidence or 0) >= SURE
                against = edge is not None and (test.remains(pair) if test else sure)
            against &= each.refutable and position > each.position + MIN_ROWS_TO_WITHDRAW
            each.doubts = each.doubts + 1 if against else 0
            if each.confirmed:
                confirmations.append(_confirmation(change))
            elif each.doubts >= DOUBTS_TO_WITHDRAW:
                withdrawals.append(_withdrawal(change))
                del self._changes[key]
        return withdrawals, confirmations

    def beyond(self, changes: Iterable[Change], observed: set[str]) -> list[Change]:
        """Of the slow test's changes at the moment of the sudden ones, those that these do not account for.

        An opened line shifts the couplings all around it, and among sites far apart if its ends have no sensors.
        """
        if not all(each.confirmed for each in self._changes.values()):
            return []
        elsewhere = observed.difference(*self._changes)
        return [c for c in changes if c.kind == "edge_removed" and {c.source, c.target} <= elsewhere]

    def state(self) -> list[State]:
        return [each.state() for each in self._changes.values()]

    def restore(self, state: list[State]) -> None:
        self._changes = {each.key: each for each in map(SuddenChange.restored, state)}


def _confirmation(change: Change) -> Event:
    evidence = f"The later rows bear out {change.kind} for {change.source} and {change.target}."
    return Event("change_confirmed", change.source, change.sample, change.time, evidence)


def _withdrawal(change: Change) -> Change:
    """The opposite change. It keeps the first one's ``sample`` and ``time``, by which the two can be matched."""
    opened = change.kind == "edge_removed"
    return Change(
        "edge_added" if opened else "edge_removed",
        change.source,
        change.target,
        sample=change.sample,
        time=change.time,
        evidence=(
            "The two ends are still coupled, so the line did not open, or only one of its circuits did."
            if opened
            else "The two ends are no more coupled than before, so no line closed between them."
        ),
        withdraws=True,
    )
