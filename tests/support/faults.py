"""Faults to put into a clean six-channel recording."""

import numpy as np

from support.signals import noise

ROWS = 12_000
T = np.arange(ROWS)[:, None]


def spoiled(x, rows, value, channel=2):
    x[rows, channel] = value
    return x


def beside(x, column):
    return np.column_stack([x, np.broadcast_to(column, len(x))])


def holed(x, share):
    return np.where(np.random.default_rng(1).random(x.shape) < share, np.nan, x)


def tone(amplitude, frequency):
    return amplitude * np.linspace(0.5, 1.5, 6) * np.sin(2 * np.pi * frequency * T + np.arange(6))


def drop_outs(x):
    x = 60 + x / 100
    for start, length in [(700, 1), (1500, 3), (2040, 12), (5000, 30), (8000, 400)]:
        x[start : start + length, 2] = 0
    return x


FAULTS = {
    "constant": (lambda x: beside(x, 5.0), "c6"),
    "constant zero": (lambda x: beside(x, 0.0), "zero: c6"),
    "empty": (lambda x: beside(x, np.nan), "c6"),
    "freezes midway": (lambda x: spoiled(x, slice(6000, None), x[6000, 2]), "c2"),
    "appears near the end": (lambda x: beside(x, np.where(T < 11_700, np.nan, noise(ROWS, 1))[:, 0]), "c6"),
    "scaled copy": (lambda x: beside(x, -2.5 * x[:, 1] + 7), "c6"),
    "rounded copy": (lambda x: beside(x, np.round(3 * x[:, 1], 4)), "c6"),
    "copy with holes": (lambda x: holed(beside(x, 2 * x[:, 1]), 0.01), "c6"),
    "sum": (lambda x: beside(x, x[:, :3].sum(axis=1) + 1e-9 * noise(ROWS, 1)[:, 0]), "c6"),
    "sum of all": (lambda x: beside(x, x.sum(axis=1) + 1e-9 * noise(ROWS, 1)[:, 0]), "c6"),
    "scales": (lambda x: x * np.logspace(-9, 6, 6), None),
    "offset": (lambda x: 230_000 + 1e-3 * x, None),
    "common ramp": (lambda x: x + 50 * T / ROWS, None),
    "steep ramps": (lambda x: x + T * np.linspace(1, 5, 6), None),
    "scattered nans": (lambda x: holed(x, 0.03), "c2"),
    "short infinity": (lambda x: spoiled(x, slice(2045, 2052), np.inf), "c2"),
    "long nans": (lambda x: spoiled(x, slice(3000, 6000), np.nan), "c2"),
    "drop-outs": (drop_outs, "c2"),
    "spike": (lambda x: spoiled(x, 4000, 1e6), "c2"),
    "spikes at both ends": (lambda x: spoiled(x, [0, 2047, 2048, ROWS - 1], [1e6, -1e6, 1e6, 1e300]), "c2"),
    "tone": (lambda x: x + tone(5, 0.0437), "0.0437"),
    "huge slow tone": (lambda x: x + tone(1000, 0.004), "0.004"),
    "two tones and holes": (lambda x: holed(x + tone(20, 0.11) + tone(3, 0.33), 0.002), "0.33"),
}
"""For each, what it does and what a warning must name."""
