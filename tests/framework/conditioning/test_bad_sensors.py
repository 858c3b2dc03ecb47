"""Each fault, put into a clean six-channel recording, leaves the graph as it was."""

from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pytest

from support.faults import FAULTS, ROWS, T, beside, holed, tone
from support.signals import batch_of, conditioned, fed, in_pieces, noise, stamps, values_of, wrapped
from topostream import simulate


@cache
def _simulated(model):
    values = values_of(getattr(simulate, model)(6, hidden=0, seed=1).table(ROWS))
    return np.unwrap(values, period=360, axis=0) if model == "swing" else (values - values.mean(axis=0)) / values.std()


def clean(model="thermal"):
    return _simulated(model).copy()


COSTLY = {"freezes midway", "huge slow tone"}
"""These take half the rows, or much of the lowest frequency, with them."""


def assert_same_graph(found, reference, *, within=0.12):
    assert found.pairs == reference.pairs
    assert found.spectrum.channels == reference.spectrum.channels
    assert (
        np.abs(found.spectrum.partial_coherency - reference.spectrum.partial_coherency).mean(axis=0).max() < within / 3
    )
    assert np.abs(found.spectrum.partial_coherency - reference.spectrum.partial_coherency).max() < within


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_leaves_the_graph_and_is_named(fault):
    spoil, named = FAULTS[fault]
    found = fed(batch_of(spoil(clean()))).topology()
    assert_same_graph(found, fed(batch_of(clean())).topology(), within=0.3 if fault in COSTLY else 0.12)
    assert named in " ".join(found.warnings) if named else not found.warnings


def test_a_sum_is_left_out_wherever_it_stands():
    x = clean()
    found = fed(batch_of(np.column_stack([x[:, 0] + x[:, 4], x]), names=["total", *"abcdef"])).topology()
    assert found.spectrum.channels == tuple("abcdef")
    assert found.quality["channels"]["total"]["status"] == "redundant"


@pytest.mark.parametrize("unit_stated", [True, False])
@pytest.mark.parametrize(("turn", "low"), [(360, -0.5), (360, 0), (2 * np.pi, -0.5), (2 * np.pi, 0)])
def test_angles_are_unwrapped(turn, low, unit_stated):
    angles = (clean("swing") + 0.06 * T) * turn / 360
    raw = wrapped(angles, turn, low)
    assert np.abs(np.diff(raw, axis=0)).max() > turn / 2
    unit = ("deg" if turn == 360 else "rad") if unit_stated else None
    found = fed(batch_of(raw, unit=unit)).topology()
    assert_same_graph(found, fed(batch_of(angles)).topology(), within=1e-4)
    assert not found.warnings


def test_angles_keep_their_differences_while_they_spin_unseen():
    angles = np.array([0.0, 100, -100, 50]) + noise(3000, 4) / 10 + 90 * np.sin(T[:3000] / 500)
    angles[1000:] += 175
    angles[1500:] += np.minimum(T[:1500], 300) * 1.9
    raw = wrapped(angles)
    raw[1480:1900, 0] = np.nan
    keep = np.r_[:900, 1000:3000]
    out = conditioned(batch_of(raw[keep], stamps(3000)[keep], "deg"))
    last = out.values[-1]
    assert last - last[1] == pytest.approx(angles[-1] - angles[-1, 1], abs=1)


@pytest.mark.parametrize("spoil", [0.0, 1e6, np.nan])
def test_holes_in_grid_angles_are_filled_from_the_other_channels(spoil):
    angles = wrapped(clean("swing"))
    raw = np.where(np.random.default_rng(0).random(angles.shape) < 0.01, spoil, angles)
    assert_same_graph(fed(batch_of(raw, unit="deg")).topology(), fed(batch_of(angles, unit="deg")).topology())


def test_a_forced_oscillation_is_found_under_the_common_motion_of_angles():
    angles = clean("swing")
    found = fed(batch_of(wrapped(angles + tone(0.1, 0.0231)), stamps(ROWS), "deg")).topology()
    assert_same_graph(found, fed(batch_of(wrapped(angles), unit="deg")).topology())
    assert "0.693 Hz" in " ".join(found.warnings)


@pytest.mark.parametrize(("start", "stop"), [(3000, ROWS), (0, 7000), (4070, 8230), (2500, 4500)])
def test_an_oscillation_that_starts_or_stops_costs_only_the_rows_in_which_it_does(start, stop):
    x = clean()
    out = conditioned(batch_of(x + tone(30, 0.031) * (start <= T) * (stop > T)))
    ends = np.cumsum([block.gap + len(block.values) for block in out.blocks])
    rows = np.concatenate(
        [np.arange(end - len(block.values), end) for block, end in zip(out.blocks, ends, strict=True)]
    )
    assert np.abs(out.values - x[rows]).max() < 1
    assert len(rows) > ROWS - 700
    assert out.quality["gaps"] == 0


def test_an_oscillation_that_starts_is_treated_alike_in_any_batches():
    batch = batch_of(clean() + tone(30, 0.031) * (T > 4070))
    whole, parts = conditioned(batch), conditioned(*in_pieces(batch, 333))
    assert whole.runs == parts.runs
    assert np.array_equal(whole.values, parts.values)


def test_the_search_for_oscillations_survives_huge_values_and_channels_that_seldom_move():
    x = clean() + tone(5, 0.11)
    x[:, 0] = np.round(np.sin(T[:, 0] / 60) * 3) * (T[:, 0] % 512 < 200) + 1e-170 * noise(ROWS, 1)[:, 0]
    x[2048 + 16, 3] = x[4096 + 17, 3] = 1e300
    with np.errstate(over="raise", invalid="raise"):
        out = conditioned(batch_of(x))
    assert out.quality["channels"]["c3"]["filled"] == 2
    assert any(tone == pytest.approx(0.11, abs=1e-3) for tone in out.quality["oscillations"])


def test_floods_under_an_oscillation_are_kept():
    floods = np.where((T % 1500 > 700) & (T % 1500 < 760), 15, 1) * noise(ROWS, 6)
    assert len(conditioned(batch_of(floods + tone(5, 0.11))).values) == ROWS


@pytest.mark.parametrize("seed", range(6))
def test_a_grids_own_swings_are_no_forced_oscillation(seed):
    out = conditioned(*simulate.swing(14, seed=seed).table(ROWS).to_batches())
    assert (len(out.values), out.warnings) == (ROWS, [])


def test_a_slow_oscillation_is_named_by_its_period():
    hours = stamps(ROWS, rate=1 / 3600)
    assert conditioned(batch_of(clean() + tone(5, 1 / 24), hours)).warnings == [
        "An oscillation was removed at a period of 24 h."
    ]


@pytest.mark.parametrize("bus", range(6))
def test_any_bus_of_a_grid_is_known_as_the_reference_or_asked_about(bus):
    x = clean("swing")
    stated, bare = (fed(batch_of(x - x[:, [bus]], unit=unit)).snapshot().evidence for unit in ("deg", None))
    assert stated.relative
    assert bare.relative or f"measured against c{bus}" in bare.warnings[0]


@pytest.mark.parametrize("unit", ["deg", None])
@pytest.mark.parametrize("reference", ["mean", 0, 3])
def test_referenced_angles_keep_every_channel(reference, unit):
    x = clean("swing" if unit else "thermal")
    x -= x.mean(axis=1, keepdims=True) if reference == "mean" else x[:, [reference]]
    evidence = fed(batch_of(x.astype(np.float32).astype(float), unit=unit)).snapshot().evidence
    assert evidence.relative
    assert len(evidence.spectrum.channels) == 6
    assert np.linalg.cond(evidence.spectrum.inverse_psd[10]) < 1e6


def test_a_dead_angle_that_reads_zero_is_no_reference():
    evidence = fed(batch_of(beside(wrapped(clean("swing")), 0.0), unit="deg")).snapshot().evidence
    assert not evidence.relative
    assert evidence.warnings == ("Left out, being constant at zero: c6.",)


def test_one_percent_missing_in_a_hundred_channels_loses_no_row():
    x = values_of(simulate.thermal(100, hidden=0, seed=0).table(4000))
    found, reference = fed(batch_of(holed(x, 0.01))).topology(), fed(batch_of(x)).topology()
    assert found.spectrum.samples == reference.spectrum.samples
    assert len(found.pairs ^ reference.pairs) <= 0.03 * len(reference.pairs)


def test_too_many_channels_for_the_rows_say_how_many_are_needed():
    x = noise(400, 100)
    needed = fed(batch_of(x[:150])).topology().samples_needed
    assert [fed(batch_of(x[:rows])).topology().status for rows in (needed - 1, needed)] == ["collecting", "ok"]


def test_health_tells_each_channel_apart():
    x = noise(5000, 7)
    x[100, 1], x[1000:1500, 2], x[4000:, 3], x[4000:, 4], x[:, 5] = np.nan, np.nan, 1.0, np.nan, 3.0
    channels = fed(batch_of(x)).topology().quality["channels"].values()
    assert [c["status"] for c in channels] == ["ok", "repaired", "interrupted", "frozen", "missing", "constant", "ok"]
    assert [c["missing"] for c in channels] == [0, 1 / 5000, 0.1, 0.2, 0.2, 1, 0]
    assert [c["used"] for c in channels] == [True] * 5 + [False, True]


def test_a_lasting_jump_is_kept_and_no_lag_spans_it():
    x = noise(1000)
    x[600:] += 1000
    out = conditioned(batch_of(x))
    assert (out.runs, out.warnings) == ([(0, 600), (0, 400)], [])
    assert np.array_equal(out.values, x)


@pytest.mark.parametrize(
    "make",
    [
        clean,
        lambda: np.round(clean() * 2) / 2,
        lambda: np.round(np.cumsum(noise(ROWS, 4), axis=0) / 5),
        lambda: np.exp(clean()),
        lambda: np.random.default_rng(0).standard_t(3, (ROWS, 4)),
        lambda: np.random.default_rng(0).uniform(-np.pi, np.pi, (ROWS, 4)),
    ],
    ids=["plain", "quantised", "quantised and slow", "floods", "heavy tails", "as wide as an angle"],
)
def test_a_sound_recording_passes_unaltered(make):
    out = conditioned(batch_of(x := make()))
    assert np.array_equal(out.values, x)
    assert (out.runs, out.warnings) == ([(0, ROWS)], [])


@pytest.mark.parametrize("name", ["ieee14", "ieee39", "ieee39-trip"])
def test_public_grid_recordings_pass_unaltered(datasets, name):
    table = pa.parquet.read_table(datasets / f"grid/{name}.parquet")
    out, x = conditioned(*table.to_batches()), values_of(table.remove_column(0))
    np.testing.assert_allclose(out.values, np.unwrap(x, period=360, axis=0), atol=1e-9)
    assert not out.warnings


def test_a_river_keeps_its_floods_and_loses_only_the_rhythm_of_the_working_week(datasets):
    table = pa.csv.read_csv(datasets / "danube/discharge.csv")
    out, x = conditioned(*table.to_batches()), values_of(table.remove_column(0))
    assert ((out.values - x).std(axis=0) / x.std(axis=0)).max() < 0.1
    assert len(out.warnings) == 1
    assert all(7 * tone == pytest.approx(round(7 * tone), abs=0.005) for tone in out.quality["oscillations"])
