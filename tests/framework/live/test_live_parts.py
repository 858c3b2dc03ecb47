import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_info, threadpool_limits

from topostream import Change, Edge, Node, Topology
from topostream.conditioning import Block
from topostream.core.blas import single_threaded
from topostream.core.hidden_ids import name_hidden_nodes
from topostream.live.change_points.bands import BandSums, Segments
from topostream.live.change_points.couplings import Couplings, choose_blankets
from topostream.live.change_points.stretches import StretchComparison
from topostream.live.outputs import ROOM, Mailbox
from topostream.live.recent import Rows


def partial_coherency(matrix, i, j, given):
    members = [i, j, *(k for k in given if k not in (i, j))]
    inverse = np.linalg.inv(matrix[np.ix_(members, members)])
    return -inverse[0, 1] / np.sqrt(inverse[0, 0] * inverse[1, 1])


@given(st.integers(2, 40), st.integers(0, 1000))
def test_couplings_are_partial_coherencies_by_direct_inversion(n, seed):
    rng = np.random.default_rng(seed)
    draws = (rng.standard_normal((4, n, 3 * n, 2)) @ [1, 1j]) * 10.0 ** rng.integers(-3, 4, (n, 1))
    sums = BandSums(draws @ draws.conj().swapaxes(1, 2), 100)
    blankets = choose_blankets(sums)
    for i, j in ((0, n - 1), (0, blankets[0, 0])):
        expected = np.mean([partial_coherency(sums.sums[1], i, j, blankets[end]) for end in (i, j)])
        assert Couplings.of(sums, blankets).values[1, i, j] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("spread", [0.0, 0.5], ids=["gaussian", "bursty"])
def test_errors_are_calibrated_where_nothing_changes(spread):
    rng = np.random.default_rng(0)
    values = rng.standard_normal((8192, 20)) * np.exp(spread * rng.standard_normal((256, 1))).repeat(32, axis=0)
    segments = Segments.of(Rows.of(Block(values, np.ones(20, bool)), 8192), np.arange(20))
    contrast = StretchComparison(segments).contrast(segments.sums(slice(100)), segments.sums(slice(100, None)))
    assert 0.75 < contrast.misfit.mean() < 1.3


def test_recent_rows_give_back_their_blocks():
    rng, live = np.random.default_rng(0), np.array([True, True])
    shapes = [(live, 7, False), (live, 0, True), (np.array([True, False]), 0, False), (live, 3, False)]
    blocks = [Block(rng.standard_normal((5, 2)), *shape) for shape in shapes]
    ends = np.cumsum([block.gap + 5 for block in blocks])
    found = Rows.latest([Rows.of(block, end) for block, end in zip(blocks, ends, strict=True)]).blocks()
    np.testing.assert_equal(list(map(vars, found)), list(map(vars, blocks)))


def test_a_full_mailbox_keeps_every_change_and_the_latest_update():
    mailbox = Mailbox()
    for samples in range(1, 101):
        mailbox.put(Topology((), samples=samples, changes=(Change("hidden_added", "h"),) * (samples % 30 == 0)))
    mailbox.close()
    kept = [topology.samples for topology in mailbox]
    assert (kept[:3], kept[-1]) == ([30, 60, 90], 100)
    assert len(kept) <= ROOM


def hubs(**children):
    nodes = (*map(Node, "abcdefgh"), *(Node(hub, hidden=True) for hub in children))
    return Topology(nodes, tuple(Edge(hub, child, 0.5) for hub in children for child in children[hub]))


def test_hidden_nodes_keep_their_ids_and_a_newcomer_takes_none():
    first = name_hidden_nodes(hubs(x="def", y="abc"))
    second = name_hidden_nodes(hubs(x="cgh", y="deg"), first)
    assert {hub: set(second.neighbours(hub)) for hub in second.hidden} == {"hidden-2": {*"deg"}, "hidden-3": {*"cgh"}}


def test_overlapping_solves_leave_the_blas_threads_as_they_were():
    def threads():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    entered, may_leave = threading.Event(), threading.Event()

    def solve():
        with single_threaded():
            entered.set()
            may_leave.wait(60)

    with threadpool_limits(2, user_api="blas"):
        before, other = threads(), threading.Thread(target=solve)
        with single_threaded():
            other.start()
            entered.wait(60)
            assert threads() == {1}
        may_leave.set()
        other.join()
        assert threads() == before
