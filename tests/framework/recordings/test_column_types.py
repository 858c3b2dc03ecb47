import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy.io import savemat

from support.files import TIMES, VALUES, read, read_text, units, values

PHASORS = (230 + np.random.default_rng(0).normal(size=(300, 2))) * np.exp(1j * np.linspace(-3, 3, 600).reshape(2, -1).T)
WRITINGS = {
    "Python": lambda z: str(z),
    "MATLAB": lambda z: f"{z.real:.9f}{z.imag:+.9f}i",
    "spaced": lambda z: f"{z.real:.9e} {'-' if z.imag < 0 else '+'} j{abs(z.imag):.9e}",
    "GridLAB-D in degrees": lambda z: f"{abs(z):+.9f}{np.angle(z, deg=True):+.9f}d",
    "GridLAB-D in radians": lambda z: f"{abs(z):+.9f}{np.angle(z):+.9f}r V",
    "angle sign": lambda z: f"{abs(z):.9f}∠{np.angle(z, deg=True):.9f}°",
    "decimal comma": lambda z: f"{z.real:.9f}{z.imag:+.9f}j".replace(".", ","),
}


def assert_polar(table, names=("a", "b")):
    assert table.schema.names[-4:] == [f"{name}.{half}" for name in names for half in ("magnitude", "angle")]
    assert units(table)[1::2] == ["deg", "deg"]
    np.testing.assert_allclose(
        values(table)[:, ::2] * np.exp(1j * np.radians(values(table)[:, 1::2])), PHASORS, atol=1e-6
    )


@pytest.mark.parametrize("writing", WRITINGS)
@pytest.mark.parametrize("timed", [True, False])
def test_complex_text_becomes_magnitude_and_angle(tmp_path, writing, timed):
    frame = pd.DataFrame(PHASORS, pd.Index(TIMES, name="time"), ["a", "b"]).map(WRITINGS[writing])
    assert_polar(read_text(tmp_path, frame.to_csv(sep=";" if "comma" in writing else ",", index=timed))[0])


def test_complex_arrays_do_too(tmp_path):
    np.save(tmp_path / "v.npy", PHASORS)
    savemat(tmp_path / "v.mat", {"v": PHASORS})
    for data in (PHASORS, pd.DataFrame(PHASORS), tmp_path / "v.npy", tmp_path / "v.mat"):
        assert_polar(read(data)[0], "01")


def test_complex_power_is_active_and_reactive():
    table, _ = read({"load [kVA]": ["3+4j", "5-1j", "0", "off"]})
    assert (table.schema.names, units(table)) == (["load.active", "load.reactive"], ["kW", "kvar"])
    np.testing.assert_array_equal(values(table), [[3, 4], [5, -1], [0, 0], [np.nan, np.nan]])


@pytest.mark.parametrize("labels", [["10-20", "20-30"], ["3d", "4j"]])
def test_ranges_and_labels_are_not_complex(labels):
    assert read({"kind": labels, "a": [1.5, 0.5]})[0].schema.names == ["a"]


@pytest.mark.parametrize("meters", [["007", "012"], ["87168714000000011", "87168714000000013"]])
def test_serial_numbers_keep_every_digit(tmp_path, meters):
    lines = [f"{time},{meter},{k % 7 / 2}" for k, time in enumerate(TIMES) for meter in meters]
    assert read_text(tmp_path, "\n".join(["time,meter,level", *lines]))[0].schema.names == ["time", *meters]


def test_a_phasor_in_two_columns_is_turned_into_magnitude_and_angle():
    real, imaginary, other = VALUES.T
    table, notes = read(pa.table({"a_V_re [kV]": real, "a_V_im [kV]": imaginary, "z.re": other, "z.im": real}))
    assert table.schema.names == ["a_V.magnitude", "a_V.angle", "z.re", "z.im"]
    assert units(table) == ["kV", "deg", "", ""]
    size, angle = values(table).T[:2]
    np.testing.assert_allclose(size * np.exp(1j * np.radians(angle)), real + 1j * imaginary)
    assert "a_V" in notes
