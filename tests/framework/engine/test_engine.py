import json
from itertools import pairwise

import hypothesis
import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.signals import batch_of, fed, in_pieces, noise, stamps, values_of, wrapped
from topostream import Engine, InputError, simulate

ROWS = 5600


@pytest.fixture(scope="module")
def rough():
    """Wrapped angles with holes, a spike, an outage, a tone, a gap, coarse stamps and rows sent again."""
    x = values_of(simulate.swing(4, seed=2).table(ROWS)) + np.sin(np.arange(ROWS)[:, None] * 0.7 + np.arange(4))
    x = wrapped(x + 0.1 * np.arange(ROWS)[:, None])
    x[[5, 2047, 2048, 4000], [0, 1, 1, 3]], x[3000, 2], x[4050:4300, 1] = np.nan, 1e6, 0
    order = np.r_[:1000, 1200:3500, 3400:ROWS]
    return batch_of(x[order], stamps(ROWS)[order].astype("M8[s]"), "deg")


def outcome(engine):
    topology = engine.topology()
    return topology.to_dict(), topology.spectrum and topology.spectrum.psd.tobytes()


def stored(state):
    """Through JSON, which fails on anything but JSON values and numeric arrays."""

    def pack(array):
        assert array.dtype.kind in "biufc"
        return {"dtype": array.dtype.str, "shape": array.shape, "bytes": array.tobytes().hex()}

    def unpack(value):
        if "bytes" not in value:
            return value
        return np.frombuffer(bytes.fromhex(value["bytes"]), value["dtype"]).reshape(value["shape"])

    return json.loads(json.dumps(state, default=pack, allow_nan=False), object_hook=unpack)


@pytest.mark.parametrize(
    ("size", "settings"),
    [(1, {}), (7, {}), (2048, {}), (1, {"estimator": "welch"}), (7, {"window": "1min"}), (7, {"half_life": 1000})],
)
def test_batch_sizes_leave_no_trace(rough, size, settings):
    empty = rough.slice(0, 0)
    assert outcome(fed(empty, *in_pieces(rough, size), empty, **settings)) == outcome(fed(rough, **settings))


@hypothesis.settings(max_examples=12)
@given(cuts=st.lists(st.integers(0, 100) | st.integers(0, ROWS), max_size=3), window=st.sampled_from([None, "1min"]))
def test_asking_saving_and_restoring_change_no_later_answer(rough, cuts, window):
    engine, edges = fed(window=window), [0, *sorted(cuts), ROWS]
    for start, stop in pairwise(edges):
        engine.update(rough[start:stop])
        engine.topology()
        state, engine = stored(engine.state()), fed(window=window)
        engine.restore(state)
    assert outcome(engine) == outcome(fed(rough, window=window))


def test_a_state_and_a_snapshot_are_left_alone_by_later_rows(rough):
    engine = fed(rough[:3300])
    state, snapshot, before = engine.state(), engine.snapshot(), outcome(engine)
    engine.update(rough[3300:])
    restored = fed()
    restored.restore(state)
    assert outcome(restored) == before
    assert snapshot.solve().to_dict() == before[0]


def test_a_sender_may_reuse_its_buffer():
    x, buffer, engine = noise(200), np.empty((3, 1)), fed()
    for row in x:
        buffer[:, 0] = row
        engine.update(batch_of(buffer.T))
    assert outcome(engine) == outcome(fed(batch_of(x)))


def test_rows_sent_again_after_a_restart_are_not_counted(rough):
    engine = fed()
    engine.restore(stored(fed(rough[:3000]).state()))
    engine.update(rough)
    assert engine.samples == ROWS - 200
    assert outcome(engine)[1] == outcome(fed(rough))[1]


def test_columns_match_by_name():
    batch = batch_of(noise(300), stamps(300))
    assert outcome(fed(batch[:100], batch[100:].select(["c2", "time", "c0", "c1"]))) == outcome(fed(batch))


@pytest.mark.parametrize("taken", [1, 200])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda b: b.drop_columns("c1"), "lacks c1"),
        (lambda b: b.append_column("new", b["c1"]), "adds new"),
        (lambda b: b.append_column("c1", b["c1"]), "same name"),
        (lambda b: b.set_column(2, "c1", b["c1"].cast(pa.string())), "changes c1 from double to string"),
        (lambda b: b.set_column(2, b.field(2).with_metadata({"unit": "rad"}), b["c1"]), "c1 from deg to rad"),
        (lambda b: b.set_column(0, "time", pa.array([*b["time"].to_pylist()[:-1], "noon"])), "ISO 8601"),
        (lambda b: pa.table(b), "RecordBatch"),
    ],
)
def test_a_refused_batch_changes_nothing(spoil, message, taken):
    batch = batch_of(noise(400), stamps(400).astype(str), "deg")
    engine = fed(batch[:taken])
    for call in engine.check, engine.update:
        with pytest.raises(InputError, match=message):
            call(spoil(batch[taken:]))
    engine.check(batch[taken:])
    assert engine.samples == taken
    engine.update(batch[taken:])
    assert outcome(engine) == outcome(fed(batch))


def test_times_may_come_in_another_resolution():
    x, times = noise(300), stamps(300).astype("M8[us]")
    again = batch_of(x, times.astype("M8[ns]"))
    assert fed(batch_of(x[:200], times[:200]), again).samples == 300


def test_a_column_of_nulls_may_come_untyped():
    batch = batch_of(noise(300))
    untyped = batch.set_column(1, "c1", pa.nulls(300))
    quality = fed(untyped[:1], batch[1:299], untyped[299:]).quality()
    assert quality["channels"]["c1"]["filled"] == 2


@pytest.mark.parametrize(
    ("settings", "first", "message"),
    [
        ({}, pa.record_batch({"a": [0.5], "b": ["x"]}), r"only 'a'\. Set aside \(text\): b"),
        ({"window": "1min"}, batch_of(noise(1)), "--rate"),
    ],
)
def test_a_refused_first_batch_fixes_no_columns(settings, first, message):
    engine = fed(**settings)
    with pytest.raises(InputError, match=message):
        engine.update(first)
    engine.update(batch_of(noise(500), stamps(500)))
    assert engine.topology().status == "ok"


@pytest.mark.parametrize("value", [np.nan, 0.0, 1.0, np.inf])
@pytest.mark.parametrize("rows", [0, 1, 2, 10, 4000])
def test_a_stream_without_signal_keeps_collecting(rows, value):
    topology = fed(batch_of(np.full((rows, 3), value), stamps(rows), "deg"), window="1min").topology()
    assert (topology.status, topology.samples) == ("collecting", rows)
    json.dumps(topology.to_dict(), allow_nan=False)


@given(st.integers(0, 2**32), st.integers(1, 400), st.integers(2, 5), st.sampled_from([None, "deg"]))
def test_any_mess_gives_a_topology(seed, rows, channels, unit):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((rows, channels)) * 10.0 ** rng.integers(-3, 3)
    for _ in range(rng.integers(30)):
        start, which = rng.integers(rows), rng.random(channels) < 0.4
        x[start : start + rng.geometric(rng.choice([0.02, 0.5])), which] = rng.choice([np.nan, 0, 1e9, -np.inf, 1e200])
    steps = rng.choice([1, 0, 2, 50, -20], rows, p=[0.96, 0.01, 0.01, 0.01, 0.01])
    with np.errstate(all="raise", under="ignore"):
        topology = fed(batch_of(x, np.cumsum(steps).astype("M8[s]"), unit)).topology()
    assert [node.id for node in topology.nodes] == [f"c{k}" for k in range(channels)]
    json.dumps(topology.to_dict(), allow_nan=False)


def test_the_rate_is_known_from_one_row_batches():
    engine = Engine()
    assert engine.rate is None
    for batch in in_pieces(batch_of(noise(5), stamps(5, rate=50)), 1):
        engine.update(batch)
    assert (engine.rate, engine.channels, engine.samples) == (50, ("c0", "c1", "c2"), 5)


def test_a_window_too_short_for_a_graph_says_so():
    assert "The window is 20 samples" in fed(batch_of(noise(500)), window=20).topology().warnings[0]
