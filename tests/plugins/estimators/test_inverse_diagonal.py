import numpy as np

from support.signals import batch_of, fed, values_of
from topostream import simulate


def test_it_is_that_of_the_whole_inverse_even_for_channels_that_wander_together():
    angles = np.unwrap(values_of(simulate.swing(6, seed=0).table(4000)), period=360, axis=0)
    spectrum = fed(batch_of(angles * np.logspace(-3, 3, 6))).snapshot().evidence.spectrum
    np.testing.assert_allclose(spectrum.inverse_diagonal(), np.einsum("fii->fi", spectrum.inverse_psd).real, rtol=1e-6)
