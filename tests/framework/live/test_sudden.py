"""A detector's changes on their way through a monitor: sent at once, then confirmed or withdrawn, and never twice."""

import threading
from dataclasses import replace

import pytest

from support.live import RING, coupled, pairs, play, timed
from support.switching import branch, closes, opens, recorded, simulated
from topostream import Alert, Change, Detector, Edge, InputError, Node, Resolver, Settings, Topology, Watch
from topostream.live.monitor import Monitor
from topostream.server.storage import archive

OPEN = RING[1:]


class Scripted(Watch):
    """Reports each of its changes ten rows after the change's sample."""

    columns = ("a",)

    def __init__(self, changes):
        self.changes, self.followed = changes, []

    def update(self, rows, first, missing):
        due = (change for change in self.changes if first < change.sample + 10 <= first + len(rows))
        return [Alert(change.sample + 10, (change,)) for change in due]

    def follow(self, topology):
        self.followed += topology.changes

    def state(self):
        return {}

    def restore(self, state):
        pass


@pytest.fixture
def script(monkeypatch):
    def install(*changes):
        watch = Scripted([Change(f"edge_{kind}", *ends, sample=sample, **more) for kind, ends, sample, more in changes])
        detector = type("Script", (Detector,), {"start": lambda self, grid: watch, "__module__": __name__})()
        monkeypatch.setattr("topostream.live.lookout.chosen_detector", lambda settings: detector)
        return watch

    return install


def sent(updates):
    return [(u.samples, c.kind, c.source + c.target, c.withdraws) for u in updates for c in u.changes]


def confirmed(updates):
    return [event.sample for update in updates for event in update.events if event.kind == "change_confirmed"]


def listened_to(monitor):
    monitor.listeners.append((updates := []).append)
    return updates


def test_a_change_goes_out_at_once_and_is_confirmed_without_being_sent_again(script):
    script(("removed", "ab", 3040, {}))
    updates = play(timed(coupled((3040, RING), (2000, OPEN))), every=500)
    assert sent(updates) == [(3050, "edge_removed", "ab", False)]
    assert confirmed(updates) == [3040]
    fast = next(update for update in updates if update.changes)
    assert (fast.changes[0].time[11:], fast.time[11:]) == ("00:01:41.333333+00:00", "00:01:41.633333+00:00")
    assert {update.pairs for update in updates if update.samples >= 3050} == {frozenset(pairs(OPEN))}
    assert updates[-1].spectrum.samples < 2000


@pytest.mark.parametrize(("kind", "ends", "back"), [("removed", "ab", "added"), ("added", "ad", "removed")])
def test_a_change_that_the_later_rows_do_not_bear_out_is_withdrawn(script, kind, ends, back):
    watch = script((kind, ends, 3040, {}))
    updates = play(coupled((6000, RING)), every=500)
    assert [change[1:] for change in sent(updates)] == [(f"edge_{kind}", ends, False), (f"edge_{back}", ends, True)]
    assert (confirmed(updates), updates[-1].pairs) == ([], pairs(RING))
    assert [(change.sample, change.withdraws) for change in watch.followed] == [(3040, True)]


def test_a_reclosing_is_not_withdrawn_for_an_edge_that_the_resolver_never_found(script):
    script(("removed", "ad", 2040, {}), ("added", "ad", 2070, {}))
    assert [change[3] for change in sent(play(coupled((4500, RING)), every=500))] == [False, False]


def test_ends_that_the_model_joins_through_unmetered_buses_stay_coupled_without_a_withdrawal(script, tmp_path):
    script(("removed", "ab", 2040, {}))
    (tmp_path / "lines.csv").write_text("from,to\n" + "\n".join(map(",".join, [*RING, "ax", "xy", "yb"])))
    assert len(sent(play(coupled((4500, RING)), every=500, model=tmp_path / "lines.csv"))) == 1


def test_the_edge_stays_while_one_of_its_circuits_does(script):
    script(("removed", "ab", 3040, {"circuits_left": 1}))
    updates = play(coupled((3040, RING), (2500, ("ab0.6", *OPEN))), every=500)
    assert sent(updates) == [(3050, "edge_removed", "ab", False)]
    assert all(update.pairs == pairs(RING) for update in updates if update.samples > 3000)


def test_the_slow_test_finds_an_edge_elsewhere_that_went_in_the_same_moment(script):
    script(("removed", "ab", 3040, {}))
    updates = play(coupled((3040, RING), (2500, ("bc", "cd", "ef", "fa"))), every=500)
    assert [change[1:3] for change in sent(updates)] == [("edge_removed", "ab"), ("edge_removed", "de")]


def test_what_a_line_without_sensors_does_to_the_graph_is_no_further_change(script):
    script(("removed", ("bus7", "bus8"), 3040, {}))
    assert len(sent(play(coupled((3040, RING), (2500, OPEN)), every=500))) == 1


def test_a_change_does_not_wait_for_a_solve_and_the_solve_does_not_undo_it(script):
    solving, may_finish = threading.Event(), threading.Event()

    class Slow(Resolver):
        def resolve(self, problem):
            solving.set()
            may_finish.wait(60)
            return Topology(tuple(map(Node, "abcdef")), tuple(Edge(*link, 0.5) for link in RING))

    script(("removed", "ab", 1100, {}))
    monitor = Monitor(Settings(resolver=Slow()))
    updates, (first, second) = listened_to(monitor), coupled((2000, RING)).to_batches(1000)
    monitor.take(first)
    (solver := threading.Thread(target=monitor.update)).start()
    assert solving.wait(60)
    monitor.take(second)
    early = sent(updates)
    may_finish.set()
    solver.join()
    assert early == sent(updates) == [(1110, "edge_removed", "ab", False)]
    assert (updates[-1].samples, updates[-1].pairs) == (1110, pairs(OPEN))


def test_the_few_rows_after_a_change_are_neither_solved_at_once_nor_searched_afresh(script):
    solves = []

    class Noting(Resolver):
        def resolve(self, problem):
            solves.append((round(problem.spectrum.samples, -2), "warm" if problem.previous else "cold"))
            return Topology(tuple(map(Node, "abcdef")), tuple(Edge(*link, 0.5) for link in OPEN))

    script(("removed", "ab", 3200, {}))
    updates = play(coupled((5000, OPEN)), every=500, resolver=Noting())
    assert solves[-4:] == [(3000, "warm"), (700, "warm"), (1200, "warm"), (1700, "cold")]
    assert next(update for update in updates if update.samples == 3500).pairs == pairs(OPEN)


def test_a_failing_detector_is_set_aside_with_a_warning(script):
    script(("removed", "ab", None, {}))
    last = play(coupled((1500, RING)), every=1500)[-1]
    assert last.pairs == pairs(RING)
    assert "The detector script failed (TypeError" in last.warnings[0]


def test_a_node_that_the_resolver_finds_moved_is_one_change():
    class Poles(Resolver):
        def resolve(self, problem):
            moved = problem.spectrum.samples > 1200
            edges = (Edge("a", "b", 0.5), Edge("d", "e", 0.5), Edge("c", "e" if moved else "b", 0.5))
            return Topology(tuple(map(Node, "abcdef")), edges, method={"moved": {"c": "It moved."} if moved else {}})

    updates = play(coupled((2500, RING)), every=500, resolver=Poles())
    assert sent(updates) == [(1500, "edge_removed", "cb", False), (1500, "edge_added", "ce", False)]
    assert updates[2].changes[0].evidence == "It moved."


@pytest.fixture(scope="module")
def reclosed():
    events = [(10.02, opens(branch(5, 7))), (11.02, closes(branch(5, 7)))]
    return recorded(simulated(events, seconds=13), currents=True)


def test_a_reclosed_line_is_back_in_the_graph_as_it_was(reclosed):
    before, opened, closed, *_ = play(reclosed, every=280, resolver=None)
    line = frozenset(("bus5.V.angle", "bus7.V.angle"))
    assert (before.pairs - opened.pairs, closed.edges) == ({line}, before.edges)
    assert [change.sample for update in (opened, closed) for change in update.changes] == [300, 330]


def test_solves_of_currents_find_an_opening_and_a_closing_that_no_detector_saw():
    events = [(15.02, opens(branch(5, 7))), (20.02, closes(branch(5, 7)))]
    updates = play(recorded(simulated(events, seconds=30), currents=True), resolver=None, detector="none")
    line = "bus5.V.anglebus7.V.angle"
    assert sent(updates) == [(600, "edge_removed", line, False), (900, "edge_added", line, False)]


def test_the_detector_can_be_switched_off_but_not_misspelt(reclosed):
    monitor = Monitor(Settings(detector="none"))
    monitor.take(*reclosed.to_batches())
    assert monitor.updates == 0
    with pytest.raises(InputError, match="Did you mean 'jump'"):
        Monitor(Settings(detector="jmup"))


@pytest.mark.parametrize("checkpointed", [0, 305])
@pytest.mark.parametrize("published", [0, 1, 2])
def test_a_restart_sends_exactly_the_changes_that_were_not_saved(reclosed, tmp_path, published, checkpointed):
    def stored(state):
        archive.save(tmp_path / "state", state)
        return archive.load(tmp_path / "state")

    monitor, saves, checkpoint = Monitor(Settings(resolver="real")), [(None, None)], None
    monitor.listeners.append(lambda update: saves.append((stored(monitor.saved()), update)))
    if checkpointed:
        monitor.take(*reclosed.slice(0, checkpointed).to_batches())
        checkpoint = stored(monitor.checkpoint())
    monitor.take(*(logged := reclosed.slice(checkpointed).to_batches()))
    updates = listened_to(restarted := Monitor(Settings(resolver="real")))
    restarted.recover(checkpoint, *saves[published], logged)
    restarted.update()
    every = [change for _, update in saves[1:] for change in update.changes]
    assert len(every) == 2
    assert [change for update in updates for change in update.changes] == every[published:]
    assert restarted.switched == monitor.switched


def test_a_change_under_review_is_still_withdrawn_after_a_restart(script):
    script(("removed", "ab", 3040, {}))
    batches, monitor = coupled((6000, RING)).to_batches(500), Monitor(Settings(resolver="real"))
    for batch in batches[:8]:
        monitor.take(batch)
        monitor.update()
    updates = listened_to(restarted := Monitor(Settings(resolver="real")))
    restarted.recover(monitor.checkpoint(), monitor.saved(), replace(monitor.latest, spectrum=None), [])
    for batch in batches[8:]:
        restarted.take(batch)
        restarted.update()
    assert [change[1:] for change in sent(updates)] == [("edge_added", "ab", True)]
