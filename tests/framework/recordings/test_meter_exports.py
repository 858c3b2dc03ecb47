"""Meter exports as utilities' systems write them: other names, one row a day, and records of phases."""

import numpy as np
import pandas as pd
import pytest

import topostream
from support.feeders import street
from support.files import read, read_text, times, values
from topostream import InputError

COLUMNS, TRUTH = street(12, phases=3, seed=0, rows=960)
TIMES = pd.date_range("2026-03-01", periods=960, freq="15min")
PHASES = {node.id.split(".")[0]: node.phase for node in TRUTH.nodes if not node.hidden}
EXPORT = pd.concat(
    pd.DataFrame({"meter": m, "time": TIMES, "v": COLUMNS[f"{m}.voltage"], "p": COLUMNS[f"{m}.power"]}) for m in PHASES
).reset_index(drop=True)
KEYS, V, KWH = EXPORT[["meter", "time"]], EXPORT.v, EXPORT.p / 4000
NOISE = np.random.default_rng(0).random(len(EXPORT))


def cables(found):
    labels = {node.id: node.label.split()[0] for node in found.nodes if not node.hidden}
    return {labels[edge.target]: edge.resistance for edge in found.edges if edge.target in labels}


@pytest.fixture(scope="module")
def plain():
    return cables(topostream.learn(KEYS.assign(voltage=V, kWh=KWH)))


@pytest.mark.parametrize(
    "columns",
    [
        {"V": V, "kW": 4 * KWH},
        {"Tensión": V, "Consumo kWh": KWH},
        {"AvgVoltage": V, "UsageKWh": KWH},
        {"AVG_VOLT": V, "KWH_DEL": KWH + NOISE, "KWH_REC": NOISE},
        {"Vrms": V, "kWh delivered": KWH + NOISE, "kWh received": NOISE, "kWh net": KWH},
        {"min_voltage": V - NOISE, "avg_voltage": V, "max_voltage": V + NOISE, "kWh": KWH},
        {"voltage": V, "kWh": KWH, "power factor": NOISE},
        {"1-0:32.7.0": V, "1-0:21.7.0 [kW]": 4 * KWH + NOISE, "1-0:22.7.0 [kW]": NOISE},
    ],
    ids=lambda columns: ",".join(columns),
)
def test_other_names_give_the_same_meters_and_ohms(columns, plain):
    found = topostream.learn(KEYS.assign(**columns))
    assert len(found.nodes) - len(found.hidden) == len(PHASES)
    assert cables(found) == pytest.approx(plain, rel=0.01)


@pytest.mark.parametrize("columns", [{"u": NOISE, "p": KWH}, {"V": V, "T": NOISE}], ids=["no supply", "no load"])
def test_a_letter_alone_is_no_voltage(columns):
    table, _ = read(KEYS.assign(**columns))
    assert not any(b"quantity" in (field.metadata or {}) for field in table.schema)


def test_phases_that_a_meter_lacks_may_be_zeros():
    phases = {f"V{phase}": V.where(EXPORT.meter.map(PHASES) == phase, 0) for phase in "ABC"}
    found = topostream.learn(KEYS.assign(**phases, kWh=KWH))
    assert (found.method["chosen"], len(cables(found))) == ("tree", len(PHASES))


def test_an_export_is_checked_against_its_own_records(tmp_path):
    wrong, corrected = list(PHASES)[:2]
    phase = EXPORT.meter.map(PHASES)
    other = phase.map({"A": "B", "B": "C", "C": "A"})
    phase = phase.mask((EXPORT.meter == wrong) | ((EXPORT.meter == corrected) & (EXPORT.time < TIMES[900])), other)
    export = KEYS.assign(phase=phase, transformer="T7", voltage=V).sample(frac=1, random_state=0)
    export.to_parquet(path := tmp_path / "export.parquet", index=False)
    found = topostream.learn(path, compare=path).comparison
    assert ([(m.node, m.what, m.found) for m in found.meters], found.meters_checked) == (
        [(wrong, "phase", PHASES[wrong])],
        len(PHASES),
    )
    KEYS.assign(voltage=V).to_parquet(path)
    with pytest.raises(InputError, match="no column called phase"):
        topostream.learn(path, compare=path)


DAYS = V.to_numpy().round(2).reshape(len(PHASES), 10, 96)[:3, :3]


def day_rows(heading, date="%Y-%m-%d"):
    labels = {"meter": np.repeat([71, 72, 75], 3), "date": np.tile(TIMES[:288:96].strftime(date), 3)}
    return pd.DataFrame(labels | {heading(k): DAYS.reshape(-1, 96)[:, k] for k in range(96)})


@pytest.mark.parametrize(
    ("frame", "first"),
    [
        (day_rows(lambda k: f"{TIMES[k]:%H:%M}", "%Y%m%d").assign(Total=NOISE[:9]), 0),
        (day_rows(lambda k: f"{TIMES[k + 1]:%I:%M %p}"), 1),
        (day_rows(lambda k: f"V{TIMES[k + 1]:%H%M}"), 1),
        (day_rows(lambda k: f"{TIMES[k]:%H:%M}-{TIMES[k + 1]:%H:%M}"), 0),
        (day_rows(lambda k: str(k + 1)).assign(**dict.fromkeys(["97", "98", "99", "100"], np.nan)), 0),
        (day_rows(lambda k: f"Interval {k + 1}").assign(**{f"Flag {k + 1}": "A" for k in range(96)}), 0),
        (day_rows(lambda k: f"V{k + 1}").sort_index(axis=1), 0),
    ],
    ids=["clock and total", "ends", "no colon", "spans", "numbers and an extra hour", "flags", "by alphabet"],
)
def test_one_row_a_day_is_read_by_interval(tmp_path, frame, first):
    table, notes = read_text(tmp_path, frame.to_csv(index=False))
    assert (table.schema.names[1:], times(table)) == (["71", "72", "75"], TIMES[first : first + 288].tolist())
    np.testing.assert_array_equal(values(table), DAYS.reshape(3, -1).T)
    assert "one row a day" in notes


def test_numbered_sensors_with_daily_values_stay_sensors():
    daily = day_rows(lambda k: f"s{k + 1}")
    assert read(daily[:3].drop(columns="meter"))[0].shape == (3, 97)
    assert read(daily.assign(meter=daily.meter.map("m{}".format)), time_column="date")[0].shape == (3, 1 + 3 * 96)
