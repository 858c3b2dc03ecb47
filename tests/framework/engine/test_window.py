import numpy as np
import pytest

from support.signals import noise
from topostream.conditioning import Block
from topostream.engine.window import MAX_PATTERNS, MAX_STRETCHES, PANES_PER_WINDOW, Memory, Retention
from topostream_plugins.estimators.correlation import Correlation

ALL = np.ones(3, bool)


def remembering(*blocks, channels=3, stretched=False, **span):
    memory = Memory(lambda: Correlation().start(channels), channels, Retention(**span), stretched=stretched)
    for block in blocks:
        memory.take(block)
    return memory


def step_covariance(memory):
    sums = Correlation().start(3)
    for pane in memory.panes():
        sums.merge(pane.sums)
    return sums.spectrum(np.arange(3), "abc").step_covariance()


@pytest.mark.parametrize("rows", [1200, 5000, 5099])
def test_a_window_holds_the_latest_rows(rows):
    x = noise(rows)
    memory = remembering(Block(x, ALL), window=1200)
    held = int(sum(pane.rows for pane in memory.panes()))
    assert 1200 <= held < 1200 + 1200 / PANES_PER_WINDOW
    first = max(rows - held, 36)  # The longest lag.
    np.testing.assert_allclose(step_covariance(memory), np.cov(np.diff(x[first - 1 :], axis=0).T, bias=True))


def test_a_window_moves_on_through_a_gap():
    memory = remembering(Block(noise(1000), ALL), Block(noise(50), ALL, gap=10**9), window=1200)
    assert sum(pane.rows for pane in memory.panes()) == 50


def test_a_half_life_halves_the_weight():
    loud, quiet = Block(10 * noise(8000), ALL), Block(np.zeros((800, 3)), ALL)
    before, after = (step_covariance(remembering(*blocks, half_life=800)) for blocks in ([loud], [loud, quiet]))
    assert np.diag(after) == pytest.approx(np.diag(before) / 2, rel=0.02)


@pytest.mark.parametrize("seam", [{"gap": 1}, {"detached": True}])
def test_no_lag_spans_a_seam(seam):
    memory = remembering(Block(noise(500), ALL), Block(1e6 + noise(500), ALL, **seam))
    assert step_covariance(memory).max() < 3


def test_many_outages_need_fixed_memory_and_spare_the_complete_rows():
    blocks = []
    for k in range(30):
        blocks += [Block(noise(200, 12), np.ones(12, bool)), Block(noise(40, 12), np.arange(12) != k % 12)]
    panes = remembering(*blocks, channels=12).panes()
    assert len(panes) <= MAX_PATTERNS + 1
    assert sum(pane.rows for pane in panes) == 30 * 240
    assert sum(pane.rows for pane in panes if pane.live.all()) == 30 * 200


def test_a_fork_leaves_the_original_alone():
    memory = remembering(Block(noise(500), ALL), window=600)
    before = step_covariance(memory)
    memory.fork().take(Block(noise(900, seed=1), ALL))
    assert np.array_equal(step_covariance(memory), before)


@pytest.mark.parametrize("rows", [200, 1024, 5000, 40_000])
def test_stretches_are_few_and_equal_and_lose_no_row(rows):
    x = noise(rows)
    memory = remembering(*(Block(x[k : k + 700], ALL) for k in range(0, rows, 700)), stretched=True)
    *whole, last = (pane.rows for pane in memory.panes())
    assert MAX_STRETCHES / 2 <= len(whole) <= MAX_STRETCHES
    assert set(whole) == {whole[0]}
    assert last <= whole[0]
    np.testing.assert_allclose(step_covariance(memory), step_covariance(remembering(Block(x, ALL))))


def test_a_long_gap_does_not_join_the_stretches():
    memory = remembering(Block(noise(1024), ALL), Block(noise(1000), ALL, gap=10**9), stretched=True)
    assert [pane.rows for pane in memory.panes()] == [256] * 7 + [232]


def test_going_back_to_a_change_keeps_only_panes_that_lie_after_it():
    later = remembering(Block(noise(1200), ALL), window=1200).after(850)
    assert [pane.end for pane in later.panes()] == [1000, 1100, 1200]
