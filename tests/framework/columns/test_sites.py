"""Sites from names, metadata and a file, and phasors from their columns."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from topostream import InputError, PhasorReader
from topostream.columns.quantities import best_quantity, quantities
from topostream.columns.sites import find_sites
from topostream.simulate.pmu_grid import phasors


def sites_of(pattern, override=None, places=("ash", "elm"), **metadata):
    """``pattern`` lists one place's columns between commas, with # for the place and any unit after a bar."""
    columns = [f"{column}|".split("|") for place in places for column in pattern.replace("#", place).split(",")]
    fields = [
        pa.field(name, pa.float64(), metadata={"unit": unit} | metadata.get(name, {})) for name, unit, *_ in columns
    ]
    found = quantities(fields)
    best = best_quantity(found)
    return find_sites(fields, [field.name for field in fields if found.get(field.name, best) == best], override)


def polar(*names):
    return ",".join(f"#.{name}.{part}" for name in names for part in ("magnitude", "angle|deg"))


@pytest.mark.parametrize(
    ("pattern", "name", "voltages", "currents"),
    [
        (polar("V", "I1", "I2", "I3"), "ash.V.angle", ["+"], ["+"] * 3),
        (polar("V", "I0", "I1", "I2"), "ash.V.angle", ["+"], ["+"] * 3),
        (polar("VA", "VB", "VC", "V1", "IA", "IB", "IC"), "ash.V1.angle", ["+"], ["ABC"]),
        (polar("V0", "V1", "V2", "I0", "I1", "I2"), "ash.V1.angle", ["+"], ["+"]),
        (polar("V1", "V2", "V3", "I1", "I2", "I3"), "ash.V1.angle", ["ABC"], ["ABC"]),
        (polar("VAB", "VBC", "VCA"), "ash.VAB.angle", ["ABBCCA"], []),
        (polar("VAYPM", "VBYPM", "VCYPM", "V1YPM", "I1WPM", "I1XPM"), "ash.V1YPM.angle", ["+"], ["+"] * 2),
        (polar("BUS V+", "BUS V-", "LINE7 I+"), "ash.BUS V+.angle", ["+"], ["+"]),
        (polar("V345", "V138", "I1"), "ash.V345.angle", ["+"] * 2, ["+"]),
        ("#_VM,#_VA,#_IM,#_IA,#_F", "ash_VA", ["+"], ["+"]),
        (
            "#:Ln:1 VM Ln:1|kV,#:Ln:1 VA Ln:1|deg,#:Gen:2 IM Gen:2|A,#:Gen:2 IA Gen:2|deg",
            "ash:Ln:1 VA Ln:1",
            ["+"],
            ["+"],
        ),
        ("#_Bus1_V_ang,#_Bus1_V_mag,#_L23_I_ang,#_L23_I_mag", "ash_Bus1_V_ang", ["+"], ["+"]),
        ("# voltageAngle,# voltageMagnitude,# currentAngle,# currentMagnitude", "ash voltageAngle", ["+"], ["+"]),
        (
            ",".join(f"# {k}{n}-{p}" for k in "CL" for n in "123" for p in ("Ang", "Mag")),
            "ash L1-Ang",
            ["ABC"],
            ["ABC"],
        ),
        ("Vm_#,Va_#,Im_#_1,Ia_#_1,Im_#_2,Ia_#_2", "Va_ash", ["+"], ["+"] * 2),
        ("V_#,theta_#", "theta_ash", ["+"], []),
        ("#_V_Amplitude,#_V_Phase,#_I_Amplitude,#_I_Phase", "ash_V_Phase", ["+"], ["+"]),
        ("# U Betrag|V,# U Winkel|deg,# I Betrag|A,# I Winkel|deg", "ash U Winkel", ["+"], ["+"]),
        ("#-PM1:ABBV,#-PA1:ABBVH,#-PM2:ABBI,#-PA2:ABBIH,#-PM3:ABBI,#-PA3:ABBIH", "ash-PA1:ABBVH", ["+"], ["+"] * 2),
        (
            ",".join(f"#.{n}.{p}" for n in ("B500WEST_____1VP", "L500ELM______2IP") for p in ("MAG", "ANG")),
            "ash.B500WEST_____1VP.ANG",
            ["+"],
            ["+"],
        ),
        ("#.voltage|V,#.power|W,#.kWh", "ash.voltage", [], []),
        ("P_#|kW,V_#|V,Q_#|kvar", "V_ash", [], []),
        ("# volts,# amps", "ash volts", [], []),
    ],
)
def test_all_of_a_places_columns_make_one_site(pattern, name, voltages, currents):
    first, second = sites_of(pattern)
    assert (first.id, first.label, second.label, len(first.channels)) == (name, "ash", "elm", pattern.count(",") + 1)
    assert ["".join(phasor.phases) for phasor in first.voltages] == voltages
    assert ["".join(phasor.phases) for phasor in first.currents] == currents
    assert all(phasor.magnitudes for phasor in first.voltages + first.currents)


@pytest.mark.parametrize(
    ("pattern", "places"),
    [
        ("Bus #|deg", "ABCD"),
        ("V#|deg", "123"),
        ("#.temperature,#.current speed,#.power", ("ash", "elm")),
        ("#.voltage L1|V,#.voltage L2|V,#.voltage L3|V", ("ash", "elm")),
        ("#.V345.angle,#.V138.angle", ("ash", "elm")),
        ("area.#.angle", ("ash", "elm")),
    ],
)
def test_columns_that_may_be_different_places_stay_apart(pattern, places):
    sites = sites_of(pattern, places=places)
    assert len({site.label for site in sites}) == len(sites) == len(places) * (pattern.count(",") + 1)


def test_a_meters_powers_are_told_apart_and_follow_their_phase():
    pattern = ",".join(f"#.{kind} L{k}|{unit}" for k in "123" for kind, unit in [("U", "V"), ("P", "W"), ("Q", "var")])
    site = sites_of(pattern)[1]
    assert [(channel.name, channel.quantity) for channel in site.channels] == [
        ("ash.U L2", "voltage magnitude"),
        ("ash.P L2", "power"),
        ("ash.Q L2", "reactive power"),
    ]


def test_a_letter_that_is_the_whole_name_is_no_phase():
    assert [site.label for site in sites_of("#.voltage|V,#.power|W", places="abc")] == ["a", "b", "c"]


def test_metadata_come_before_names():
    stated = {
        f"{place}.X{k}.angle": {"site": place.upper(), "phase": phase, "phasor": "bus"}
        for place in ("ash", "elm")
        for k, phase in enumerate("BCA")
    }
    first, _ = sites_of("#.X0.angle,#.X1.angle,#.X2.angle", **stated)
    assert (first.id, first.label, first.voltages[0].phases) == ("ash.X2.angle", "ASH", ("A", "B", "C"))


@pytest.mark.parametrize(
    "text",
    [
        "channel,site\nash.*,North\nelm.*,North\n",
        "\ufeffOur sites, 2026\nBus; Column\r\nNorth; [ae]*\r\n",
        "ash.*\tNorth\nelm.*\tNorth\n*.x\tSouth",
    ],
)
def test_a_file_overrides_the_guess(tmp_path, text):
    (tmp_path / "sites.csv").write_text(text, encoding="utf-8")
    north, other = sites_of(polar("V", "I1"), tmp_path / "sites.csv", ("ash", "elm", "oak"))
    assert (north.label, north.stated, len(north.voltages), len(north.currents)) == ("North", True, 2, 2)
    assert (other.label, other.stated) == ("oak", False)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "Cannot read the sites file"),
        ("channel,site\n", "names no channel"),
        ("channel,site\nash.V.angle\n", "line 2: a row needs a channel and its site"),
        ("channel,site\nash.V.angel,a\n", "Did you mean 'ash.V.angle'"),
        ("channel,site,quantity\nash.V.angle,a,voltage angel\n", "line 2: .*Did you mean 'voltage angle'"),
    ],
)
def test_a_bad_file_is_refused_with_the_remedy(tmp_path, text, message):
    if text:
        (tmp_path / "sites.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        sites_of(polar("V"), tmp_path / "sites.csv")


@pytest.mark.parametrize(
    ("names", "mixing"),
    [
        (("VA", "VB", "VC"), np.eye(3)),
        (("VA", "VC", "VB"), np.eye(3)),
        (("VAB", "VBC", "VCA"), np.eye(3) - np.roll(np.eye(3), 1, axis=1)),
    ],
    ids=["phases", "turning the other way", "line to line"],
)
def test_three_phases_give_their_positive_sequence(names, mixing):
    lag = np.exp(-2j * np.pi / 3 * np.arange(3))
    phases = mixing @ ((200 + 50j) * lag + (3 - 1j) * lag.conj() + 2j)
    reader = PhasorReader(sites_of(polar(*names).replace("magnitude", "magnitude|kV"))[0].voltages)
    values = {f"ash.{name}.angle": np.angle(phase, deg=True) for name, phase in zip(names, phases, strict=True)}
    values |= {f"ash.{name}.magnitude": abs(phase) for name, phase in zip(names, phases, strict=True)}
    row = [values[name] for name in reader.columns]
    whole, broken = reader.read(np.array([row, [np.nan, *row[1:]]]))[:, 0]
    assert whole == pytest.approx(200e3 + 50e3j)
    assert np.isnan(broken)


def test_angles_without_a_unit_are_radians_until_one_exceeds_a_turn():
    reader = PhasorReader(sites_of("#.V.angle")[0].voltages)
    angles = [np.angle(reader.read(np.array([[value]])))[0, 0] for value in (1.0, 90.0, 1.0)]
    assert angles == pytest.approx([1, np.pi / 2, np.pi / 180])


def test_inspect_shows_the_sites_and_does_not_call_their_currents_set_aside(cli, tmp_path):
    pq.write_table(phasors(2).table(100), path := tmp_path / "grid.parquet")
    findings = json.loads(cli("inspect", path, "--json").stdout)
    assert [(site["label"], len(site["currents"])) for site in findings["sites"]] == [("bus1", 1), ("bus2", 1)]
    assert (findings["set_aside"], findings["notes"]) == ({}, [])
    assert "bus2  bus2.V.angle  4        1 voltage, 1 current" in cli("inspect", path).stdout
