from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

from support.signals import batch_of, conditioned, noise, stamps
from topostream import InputError, Settings
from topostream.conditioning import MAX_CHANNELS, understand

ROWS = 100


def with_units(units):
    fields = [pa.field(name, pa.float64(), metadata={"unit": unit} if unit else None) for name, unit in units.items()]
    return pa.record_batch(list(noise(ROWS, len(units)).T), schema=pa.schema(fields))


def test_columns_that_are_no_signals_are_set_aside_by_name():
    others = {
        "n": np.arange(ROWS) + 1.0,
        "site": pa.array(["north"] * ROWS).dictionary_encode(),
        "closed": [True] * ROWS,
        "PMU1 STAT": [0] * ROWS,
        "seconds": np.arange(ROWS) / 30,
        "tags": [[1]] * ROWS,
    }
    out = conditioned(pa.record_batch(batch_of(noise(ROWS), stamps(ROWS)).to_pydict() | others))
    assert list(out.quality["channels"]) == ["c0", "c1", "c2"]
    reasons = ["row counter", "text", "true or false", "status", "a second time column", "not numbers"]
    assert out.quality["set_aside"] == dict(zip(others, reasons, strict=True))
    assert out.warnings == [f"Set aside ({why}): {name}." for name, why in out.quality["set_aside"].items()]


def test_every_kind_of_number_is_a_channel():
    x = np.rint(noise(ROWS, 4) * 1000)
    columns = [x[:, 0].astype(np.int16), x[:, 1].astype(np.float32), [Decimal(v) for v in x[:, 2]], x[:, 3]]
    assert np.array_equal(conditioned(pa.record_batch(columns, names=list("abcd")).slice(3)).values, x[3:])


def test_a_measured_quality_is_no_status():
    assert "air quality" in understand(with_units({"air quality": None, "b": None}), Settings()).channels


@pytest.mark.parametrize(
    ("units", "chosen"),
    [
        (
            {"N VM": "KV", "N VA": "deg", "N IA": "deg", "N F": "Hz", "S VM": "KV", "S VA": "deg", "S F": "Hz"},
            ("N VA", "S VA"),
        ),
        ({"a L1-Ang": "deg", "a C1-Ang": "deg", "b L1-Ang": "deg", "b L1-Mag": "Vrms"}, ("a L1-Ang", "b L1-Ang")),
        (dict.fromkeys(["a_freq", "a_mag", "a_angle", "b_freq", "b_mag", "b_angle"]), ("a_angle", "b_angle")),
        (dict.fromkeys(["a_vm", "a_va", "a_f", "b_vm", "b_va", "b_f"]), ("a_va", "b_va")),
        ({"a": "Hz", "b": "kV", "c": "Hz", "d": "kV"}, ("a", "c")),
    ],
)
def test_mixed_quantities_get_a_default_and_a_note(units, chosen):
    layout = understand(with_units(units), Settings())
    assert layout.channels == chosen
    assert (layout.numeric, layout.notes) == (tuple(units), ())
    assert "--columns" in layout.mixture_notes[0]
    assert understand(with_units(units), Settings(columns="*")).channels == tuple(units)
    assert understand(with_units(units), Settings(), one_quantity=False).channels == tuple(units)


def test_roles_stored_without_the_later_fields_are_restored():
    roles = understand(with_units({"a": "Hz", "b": "kV", "c": "Hz"}), Settings())
    assert type(roles).restored(roles.state()) == roles
    old = {key: value for key, value in roles.state().items() if key not in ("numeric", "mixture_notes")}
    assert type(roles).restored(old).numeric == ()


def test_quantities_of_other_fields_are_all_used():
    units = {"flow": "m3/s", "inlet": "°C", "outlet": "°C", "f": None, "vane": "deg", "rudder": "deg"}
    layout = understand(with_units(units), Settings())
    assert (layout.channels, layout.notes) == (tuple(units), ())


@pytest.mark.parametrize("globs", [["a*", "b [kV]"], ["a?,b [kV]"]])
def test_columns_are_chosen_by_glob_or_by_name(globs):
    layout = understand(with_units(dict.fromkeys(["a1", "c", "a2", "b [kV]"])), Settings(columns=globs))
    assert (layout.channels, layout.notes) == (("a1", "a2", "b [kV]"), ())


def test_a_glob_that_matches_nothing_is_an_error():
    with pytest.raises(InputError, match=r"'bus\*' matches none of the channels: c0, c1, c2"):
        understand(batch_of(noise(ROWS)), Settings(columns=["c*", "bus*"]))


def test_repeated_names_and_too_many_channels_are_refused():
    with pytest.raises(InputError, match="same name: a"):
        understand(batch_of(noise(ROWS), names=["a", "b", "a"]), Settings())
    with pytest.raises(InputError, match="limit is 4,096"):
        understand(batch_of(noise(1, MAX_CHANNELS + 1)), Settings())
