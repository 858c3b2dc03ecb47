import re
import shutil
import subprocess

import numpy as np
import pytest

from support.pmu import Pmu, datagram, ip_packet, read, write_pcap
from topostream_plugins.sources.c37118 import flags

pytestmark = pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")

PHASOR = r'Phasor #\d+: "[^"]*", *'
PATTERNS = {
    "angle": PHASOR + r"[\d.]+[VA] ∠ *(-?[\d.]+)°",
    "magnitude": PHASOR + r"([\d.]+)[VA] ∠",
    "frequency": r"(?:actual frequency|Actual frequency value): (-?[\d.]+)",
    "rocof": r"Rate of change of frequency: (-?[\d.]+)",
    "analog": r'Analog value #\d+: "[^"]*", (-?[\d.]+)',
}


def dissected(path):
    command = ["tshark", "-n", "-r", path, "-Y", "synphasor", "-O", "synphasor"]
    return subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout


def assert_agrees(path):
    output = dissected(path)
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
    return output


@pytest.mark.parametrize("name", ["1PMU_TCP", "1PMU_UDP", "4in1PMU_TCP"])
def test_real_devices(datasets, name):
    assert_agrees(datasets / "c37118" / f"C37.118_{name}.pcap")


@pytest.mark.parametrize(("floats", "cfg3"), [(False, False), (True, False), (False, True)])
@pytest.mark.parametrize("polar", [False, True])
def test_every_number_format(tmp_path, polar, floats, cfg3):
    pmu = Pmu(phasors=("VA", "IA"), rate=30, time_base=2**24 - 1, polar=polar, floats=floats, step=915_527)
    random = np.random.default_rng(0)

    def phasor():
        first, second = int(random.integers(65_536)), int(random.integers(-31_416, 31_416))
        if not polar:
            return first // 2 - 16_000, second
        return first, second / 1e4 if floats else second

    frames = [pmu.data(k, phasors=[phasor(), phasor()], frequency=k - 20, rocof=9 - k, analog=k) for k in range(40)]
    described = pmu.cfg3(analog_scale=(0.5, 3)) if cfg3 else [pmu.configuration()]
    packets = [ip_packet(datagram(frame)) for frame in [*described, *frames]]
    assert_agrees(write_pcap(tmp_path / "formats.pcap", packets))


def test_cfg3_gives_long_names_phases_and_angle_offsets(tmp_path):
    pmu = Pmu("A station with a long name", phasors=("V positive sequence", "V b", "I zero", "I c"), floats=False)
    frames = [*pmu.cfg3(components=(1, 5, 0, 6), angle_offset=0.25), pmu.data(3)]
    path = write_pcap(tmp_path / "cfg3.pcap", [ip_packet(datagram(frame)) for frame in frames])
    output = assert_agrees(path)
    theirs = re.findall(r"Phasor Data flags: (\w+), (?:Phase )?(\w+)", output)
    ours = list(read(path, quantities="voltage_angle,current_angle")[0].schema)[1:]
    words = {b"+": "Positive", b"0": "Zero", b"B": "B", b"C": "C"}
    assert [(f.metadata[b"quantity"][:7].decode().title(), words[f.metadata[b"phase"]]) for f in ours] == theirs
    assert ours[0].name == "A station with a long name.V positive sequence.angle"


def test_the_flags_are_the_bits_that_wireshark_names(tmp_path):
    pmu = Pmu()
    frame = pmu.data(0, status=flags.DATA_MODIFIED | flags.MAX_TIME_ERROR, time_quality=flags.MAX_CLOCK_ERROR | 0x30)
    output = dissected(
        write_pcap(tmp_path / "flags.pcap", [ip_packet(datagram(f)) for f in (pmu.configuration(), frame)])
    )
    for words in "modified by a post", "time error < 10 .s", r"within 10\^-5 s", "occurred: True", "pending: True":
        assert re.search(words, output)
