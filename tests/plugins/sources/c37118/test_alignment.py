import math

from support.pmu import START, Pmu
from topostream_plugins.sources.c37118.alignment import FrameAligner
from topostream_plugins.sources.c37118.configuration_frames import decode_configuration
from topostream_plugins.sources.c37118.device import Reading
from topostream_plugins.sources.c37118.frames import Frame, FrameType
from topostream_plugins.sources.c37118.notes import Notes


class Bench:
    """Devices named a, b, c, with a wait of one second."""

    def __init__(self, *rates):
        pmus = [Pmu(rate=rate, time_base=base) for rate, base in zip(rates, (10**6, 2**24 - 1, 1000), strict=False)]
        self._known = [decode_configuration(Frame.decode(pmu.configuration()).body) for pmu in pmus]
        self.notes = (note := Notes()).sentences
        self._aligner = FrameAligner("abc"[: len(rates)], [known.rate for known in self._known], 1.0, note)

    def add(self, device, seconds, arrival):
        known = self._known["abc".index(device)]
        frame = Frame(FrameType.DATA, 7, START + int(seconds), round(seconds % 1 * known.time_base), b"")
        self._aligner.add("abc".index(device), Reading(known, frame, known.time(frame)), arrival)

    def hold(self, device, arrival):
        self._aligner.hold("abc".index(device), arrival)

    def release(self, now):
        rows = self._aligner.release(now)
        return [(round(row.time / 1e9 - START, 3), "".join("abc"[k] for k in sorted(row.readings))) for row in rows]

    def play(self, frames, stamps):
        """``stamps(now)`` gives each device's stamp, ten times a second."""
        rows = []
        for k in frames:
            for device, seconds in stamps(k / 10).items():
                self.add(device, seconds, k / 10)
            rows += self.release(k / 10)
        return rows


def test_a_row_leaves_as_soon_as_it_is_complete_whatever_the_time_bases():
    bench = Bench(30, 30, 30)
    bench.add("a", 1 / 30, 0.0)
    bench.add("c", 1 / 30, 0.1)
    assert bench.release(0.8) == []
    bench.add("b", 1 / 30, 0.9)
    assert bench.release(0.9) == [(0.033, "abc")]


def test_the_wait_is_bounded_and_later_frames_are_left_out():
    bench = Bench(10, 10)
    bench.add("a", 0.0, 0.0)
    bench.add("a", 0.1, 0.1)
    bench.add("b", 0.1, 0.1)
    assert bench.release(0.99) == []
    assert bench.release(1.0) == [(0.0, "a"), (0.1, "ab")]
    bench.add("b", 0.0, 1.05)
    assert bench.release(math.inf) == []
    assert "of b are repeated or too late" in bench.notes[0]


def test_different_rates_keep_the_shared_instants():
    bench = Bench(50, 60)
    for device, rate in ("a", 50), ("b", 60):
        for k in range(rate):
            bench.add(device, k / rate, 0.0)
    assert bench.release(0.0) == [(k / 10, "ab") for k in range(10)]


def test_a_clock_far_ahead_does_not_make_the_others_late():
    bench = Bench(10, 10, 10)
    rows = bench.play(range(50), lambda now: {"a": now, "b": now + 3600, "c": now})
    assert rows[:35] == [(k / 10, "ac") for k in range(35)]
    assert set(bench.notes) == {"Some frames of b are stamped ahead of the rest; check the clock."}


def test_one_wild_stamp_costs_one_frame():
    rows = Bench(10, 10).play(range(50), lambda now: {"a": now, "b": 9999 if now == 0.5 else now})
    assert rows == [(k / 10, "a" if k == 5 else "ab") for k in range(50)]


def test_a_minority_carries_on_when_the_rest_fall_silent():
    rows = Bench(10, 10, 10).play(range(60), lambda now: dict.fromkeys("abc" if now < 1 else "a", now))
    assert [time for time, _ in rows[:45]] == [k / 10 for k in range(45)]


def test_reading_resumes_when_every_clock_steps_back():
    rows = Bench(10, 10).play(range(50), lambda now: dict.fromkeys("ab", now + 100 * (now < 2)))
    assert rows[-1] == (4.9, "ab")


def test_a_dead_device_delays_no_row_and_is_awaited_again_once_it_is_back():
    bench = Bench(10, 10)
    bench.play(range(80), lambda now: dict.fromkeys("ab" if now < 1 else "a", now))
    assert bench.play([80], lambda now: {"a": now}) == [(8.0, "a")]
    assert bench.play([81], lambda now: dict.fromkeys("ab", now)) == [(8.1, "ab")]
    assert bench.play([82], lambda now: {"a": now}) == []


def test_after_a_silence_of_all_the_first_to_return_waits_for_the_rest():
    bench = Bench(10, 10)
    bench.play(range(5), lambda now: dict.fromkeys("ab", now))
    assert bench.play([600], lambda now: {"a": now}) == []


def test_a_device_that_holds_frames_for_ever_delays_rows_by_four_seconds_at_most():
    bench, rows = Bench(10, 10), []
    for k in range(60):
        bench.hold("b", k / 10)
        rows += bench.play([k], lambda now: {"a": now})
    assert 19 <= len(rows) <= 20
