import numpy as np
import pytest

from support.signals import noise
from topostream.conditioning import Block
from topostream.engine.window import MAX_PATTERNS, PANES_PER_WINDOW, Memory
from topostream_plugins.estimators.correlation import Correlation

ALL = np.ones(3, bool)


def remembering(*blocks, channels=3, **span):
    memory = Memory(Correlation(), channels, **span)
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
