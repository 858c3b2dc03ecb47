"""A short-lag baseline ties two ringing channels now and then, which must not overrule a model that fits."""

import numpy as np
from scipy import signal

from topostream import learn


def ringing(seed, channels=12, rows=3000):
    rng = np.random.default_rng(seed)
    poles = rng.uniform(0.9, 0.97, channels) * np.exp(1j * rng.uniform(0.3, 1.2, channels))
    return np.column_stack([signal.lfilter([1], np.poly([p, p.conj()]).real, rng.standard_normal(rows)) for p in poles])


def test_independent_ringing_channels_stay_unlinked():
    found = learn(ringing(0))
    assert (found.method["agreement"], found.edges) == (0, ())
