"""How fast `Engine.update` takes rows, conditioning included, beside other ways to get cross spectra.

Run: python benchmarks/ingestion.py [--cpu] [--peers]. Times are the best of several interleaved runs, by the clock or,
with --cpu, in processor time. Each run starts a new engine with the default resolver, and ends with a snapshot.
--peers adds spectral-connectivity and mne-connectivity, which must be installed.
"""

import sys
import time
from functools import partial

import numpy as np
import pyarrow as pa
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from topostream import Engine, simulate

CLOCK = time.process_time if "--cpu" in sys.argv else time.perf_counter
CHANNELS, ROWS, SLOW_ROWS, BATCH_ROWS = 64, 1 << 17, 1 << 13, 8192
FRAME_RATE, SEGMENT = 60, 128


def seconds_a_row(contenders, rounds=4):
    """``contenders`` maps a name to a function and the rows that it takes."""
    best = dict.fromkeys(contenders, np.inf)
    for _ in range(rounds):
        for name, (run, rows) in contenders.items():
            start = CLOCK()
            run()
            best[name] = min(best[name], (CLOCK() - start) / rows)
    return best


def ingest(batches, **settings):
    engine = Engine(**settings)
    for batch in batches:
        engine.update(batch)
    return engine.snapshot()


def segments_of(x, length):
    return sliding_window_view(x, length, axis=0)[:: length // 2]


def bare_kernel(x, length):
    segments, window, total = segments_of(x, length), signal.get_window("hann", length), 0
    for start in range(0, len(segments), chunk := 2 * BATCH_ROWS // length):
        transforms = np.ascontiguousarray(np.fft.rfft(segments[start : start + chunk] * window).T)
        total = total + transforms @ transforms.conj().swapaxes(1, 2)
    return total


def scipy_pairs(x, length):
    """Each unordered pair once, a whole row of the matrix in a call."""
    series = np.ascontiguousarray(x.T)
    return [signal.csd(series[k], series[k:], nperseg=length, detrend=False)[1] for k in range(len(series))]


def spectral_connectivity(x, length):
    from spectral_connectivity import Connectivity, Multitaper

    taper = signal.get_window("hann", length)[:, None]
    transform = Multitaper(segments_of(x, length).transpose(2, 0, 1), tapers=taper)
    return Connectivity.from_multitaper(transform).coherency()


def mne_connectivity(x, length):
    from mne_connectivity import spectral_connectivity_epochs

    return spectral_connectivity_epochs(segments_of(x, length), method="cohy", mode="fourier", sfreq=1, verbose="error")


def timed(table):
    times = np.datetime64("2024-01-01", "ns") + (np.arange(table.num_rows) * 10**9 // FRAME_RATE).astype("m8[ns]")
    return table.set_column(0, "time", pa.array(times)).combine_chunks()


def wide_batches(length=SEGMENT):
    plain, angles = (timed(model(CHANNELS, seed=0).table(ROWS)) for model in (simulate.thermal, simulate.swing))
    x = np.column_stack(plain.columns[1:])
    settings = {"estimator": "welch", "options": {"welch": {"segment": length}}}
    contenders = {
        "Engine.update": (partial(ingest, plain.to_batches(BATCH_ROWS), **settings), ROWS),
        "Engine.update, wrapped angles": (partial(ingest, angles.to_batches(BATCH_ROWS), **settings), ROWS),
        "Engine.update, resolver real": (
            partial(ingest, plain.to_batches(BATCH_ROWS), resolver="real", **settings),
            ROWS,
        ),
        "Engine.update, default estimator": (partial(ingest, plain.to_batches(BATCH_ROWS)), ROWS),
        "bare FFT and matrix product": (partial(bare_kernel, x, length), ROWS),
        "scipy.signal.csd, all pairs": (partial(scipy_pairs, x[:SLOW_ROWS], length), SLOW_ROWS),
    }
    if "--peers" in sys.argv:
        for peer in spectral_connectivity, mne_connectivity:
            contenders[peer.__name__.replace("_", "-")] = (partial(peer, x[:SLOW_ROWS], length), SLOW_ROWS)
    times = seconds_a_row(contenders)
    print(f"\nWelch, {CHANNELS} channels, segments of {length}\n\n| | rows/s | Engine.update's speed |\n|---|---|---|")
    for name, seconds in times.items():
        print(f"| {name} | {1 / seconds:,.0f} | {seconds / times['Engine.update']:.2f}× |")
    ours = times["Engine.update"]
    kernel, pairs = times["bare FFT and matrix product"] / ours, times["scipy.signal.csd, all pairs"] / ours
    print(f"\nwelch: {kernel:.2f} of the bare kernel, {pairs:.1f} times scipy.signal.csd")
    print(f"default estimator: {ours / times['Engine.update, default estimator']:.2f} of welch")


def one_row_batches(rows=10_240):
    table = timed(simulate.swing(100, seed=0).table(rows))
    batches, ways = table.to_batches(1), {"default estimator": {}, "with --window 2min": {"window": "2min"}}
    times = seconds_a_row({name: (partial(ingest, batches, **settings), rows) for name, settings in ways.items()})
    print(f"\nOne-row batches, 100 angles at {FRAME_RATE} frames/s\n\n| | rows/s | real time |\n|---|---|---|")
    for name, seconds in times.items():
        print(f"| {name} | {1 / seconds:,.0f} | {1 / seconds / FRAME_RATE:.0f}× |")
    print(f"\none-row batches: {1 / times['default estimator'] / FRAME_RATE:.0f} times real time")


if __name__ == "__main__":
    wide_batches()
    one_row_batches()
