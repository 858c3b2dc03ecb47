import signal
import time

import pytest

from topostream import Engine, InputError, Recording, simulate
from topostream.engine.learning import run
from topostream.engine.stop_conditions import listen

ROOMS = simulate.thermal(4)


class Feed:
    """Endless batches of 100 rows. ``on_batch`` is called with each one's number."""

    def __init__(self, on_batch=lambda number: None, rows=100):
        self.closed = False
        self.recording = Recording(ROOMS.schema, self._batches(on_batch, rows), live=True)

    def _batches(self, on_batch, rows):
        try:
            for number, batch in enumerate(ROOMS.batches(batch_rows=100)):
                on_batch(number)
                yield batch.slice(0, rows)
        finally:
            self.closed = True


def test_a_number_of_rows_is_exact_and_closes_the_feed():
    feed = Feed()
    assert run(Engine(resolver="real"), listen(feed.recording, 1234)).samples == 1234
    assert feed.closed


def test_a_silent_feed_ends_by_the_clock():
    started = time.monotonic()
    with pytest.raises(InputError, match="sent no rows"):
        run(Engine(), listen(Feed(rows=0).recording, "200ms"))
    assert time.monotonic() - started >= 0.2


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_gives_the_graph_so_far(number):
    handler = signal.getsignal(number)
    feed = Feed(lambda batch: batch == 29 and signal.raise_signal(number))
    found = run(Engine(resolver="real"), listen(feed.recording))
    assert (found.samples, found.pairs) == (3000, ROOMS.truth().pairs)
    assert feed.closed
    assert signal.getsignal(number) is handler


def test_a_second_interrupt_breaks_into_a_source_that_hangs():
    def hang(batch):
        while batch == 10:
            signal.raise_signal(signal.SIGINT)

    assert run(Engine(resolver="real"), listen(Feed(hang).recording)).samples == 1000


def test_an_error_closes_the_feed():
    feed = Feed()
    with pytest.raises(InputError):
        run(Engine(columns="none"), listen(feed.recording))
    assert feed.closed


def test_a_file_takes_no_duration():
    with pytest.raises(InputError, match="--from and --to"):
        listen(Recording(ROOMS.schema, ROOMS.batches(10)), "1min")
