import re
import shutil
import subprocess

import numpy as np
import pytest

from support.pmu import Pmu, datagram, ip_packet, read, write_pcap

pytestmark = pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")

PHASOR = r'Phasor #\d+: "[^"]*", *'
PATTERNS = {
    "angle": PHASOR + r"[\d.]+[VA] ∠ *(-?[\d.]+)°",
    "magnitude": PHASOR + r"([\d.]+)[VA] ∠",
    "frequency": r"(?:actual frequency|Actual frequency value): (-?[\d.]+)",
    "rocof": r"Rate of change of frequency: (-?[\d.]+)",
    "analog": r'Analog value #\d+: "[^"]*", (-?[\d.]+)',
}


def assert_agrees(path):
    command = ["tshark", "-n", "-r", path, "-Y", "synphasor", "-O", "synphasor"]
    output = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout
    frames = [part for part in output.split("Synchrophasor Protocol, ") if part.startswith("Data Frame")]
    table, notes = read(path, quantities="all")
    assert (len(table), notes) == (len(frames), [])
    text = "".join(frames)
    for quantity, pattern in PATTERNS.items():
        names = [field.name for field in list(table.schema)[1:] if quantity in field.metadata[b"quantity"].decode()]
        ours = np.array([table[name].to_numpy() for name in names]).T.ravel()
        np.testing.assert_allclose(ours, np.array(re.findall(pattern, text), float), rtol=0, atol=6e-4)
    times = table["time"].to_pandas()
    stamps = re.findall(r"SOC time stamp: (.*)\.0+ UTC", text)
    assert [f"{time:%b} {time.day:2}, {time:%Y %H:%M:%S}" for time in times] == stamps
    milliseconds = np.array(re.findall(r"Fraction of second: ([\d.]+)", text), float)
    np.testing.assert_allclose(times.dt.microsecond / 1000, milliseconds, atol=2e-3)


@pytest.mark.parametrize("name", ["1PMU_TCP", "1PMU_UDP", "4in1PMU_TCP"])
def test_real_devices(datasets, name):
    assert_agrees(datasets / "c37118" / f"C37.118_{name}.pcap")


@pytest.mark.parametrize("floats", [False, True])
@pytest.mark.parametrize("polar", [False, True])
def test_every_number_format(tmp_path, polar, floats):
    pmu = Pmu(phasors=("VA", "IA"), rate=30, time_base=2**24 - 1, polar=polar, floats=floats, step=915_527)
    random = np.random.default_rng(0)

    def phasor():
        first, second = int(random.integers(65_536)), int(random.integers(-31_416, 31_416))
        if not polar:
            return first // 2 - 16_000, second
        return first, second / 1e4 if floats else second

    frames = [pmu.data(k, phasors=[phasor(), phasor()], frequency=k - 20, rocof=9 - k, analog=k) for k in range(40)]
    packets = [ip_packet(datagram(frame)) for frame in [pmu.configuration(), *frames]]
    assert_agrees(write_pcap(tmp_path / "formats.pcap", packets))
