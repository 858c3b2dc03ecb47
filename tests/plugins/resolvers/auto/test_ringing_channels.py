"""Independent ringing channels, which a baseline or a model ties now and then."""

import numpy as np
from scipy import signal

from topostream import learn


def ringing(seed, channels=12, rows=3000, radii=(0.9, 0.97)):
    rng = np.random.default_rng(seed)
    poles = rng.uniform(*radii, channels) * np.exp(1j * rng.uniform(0.3, 1.2, channels))
    return np.column_stack([signal.lfilter([1], np.poly([p, p.conj()]).real, rng.standard_normal(rows)) for p in poles])


def test_independent_ringing_channels_stay_unlinked():
    found = learn(ringing(0))
    assert (found.method["agreement"], found.edges) == (0, ())


def test_a_diffusive_link_that_only_mends_two_spectra_is_dropped():
    found = learn(ringing(285, channels=8, rows=5000, radii=(0.3, 0.7)))
    assert (found.method["model"], found.edges) == ("diffusive", ())
