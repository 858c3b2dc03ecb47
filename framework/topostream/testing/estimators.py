"""Checks for estimators and their accumulators."""

import copy

import numpy as np

from topostream.core.arrays import ComplexArray, RealArray
from topostream.core.spectrum import Spectrum
from topostream.plugin_api.stages import Accumulator, Estimator
from topostream.testing.check import as_json, require, require_close

NAMES = ("a", "b", "c")


def gives_a_well_formed_spectrum(estimator: Estimator) -> None:
    """The spectrum is Hermitian, on ascending frequencies from 0 to π, and knows its sample count."""
    spectrum = _spectrum(_fed(estimator, rows := _rows(estimator)))
    frequencies = spectrum.frequencies
    require(spectrum.channels == NAMES, f"The channels are {spectrum.channels}, not {NAMES}.")
    require((np.diff(frequencies) > 0).all(), "The frequencies do not ascend.")
    require(frequencies[0] >= 0 and 2 < frequencies[-1] < np.pi + 1e-9, "The frequencies do not run from 0 to π.")
    require_close(spectrum.psd, spectrum.psd.conj().swapaxes(1, 2), "The PSD is not Hermitian")
    require(0.2 < spectrum.samples / len(rows) < 1.2, f"{len(rows)} rows count as {spectrum.samples:g} samples.")
    require(0 < spectrum.averages <= 2 * len(rows), f"{len(rows)} rows count as {spectrum.averages:g} averages.")


def scales_white_noise_to_its_variance(estimator: Estimator) -> None:
    """White noise of variance 1 has density 1."""
    level = np.median(_psd(_fed(estimator, _rows(estimator)))[:, 0, 0].real)
    require(0.8 < level < 1.25, f"The density of unit white noise is {level:.3g}.")


def gives_a_delay_a_positive_phase(estimator: Estimator) -> None:
    """If j is i one sample later, the phase of psd[f, i, j] is +frequency."""
    spectrum = _spectrum(_fed(estimator, _rows(estimator)))
    error = np.median(np.abs(np.angle(spectrum.psd[:, 0, 1] * np.exp(-1j * spectrum.frequencies))))
    require(error < 0.5, f"The phase is off by {error:.2g} rad; the other factor may need the conjugate.")


def selects_channels(estimator: Estimator) -> None:
    """The spectrum holds the channels asked for, in that order."""
    rows = _rows(estimator) * [1, 1, 10]
    psd = _fed(estimator, rows).spectrum(np.array([2, 0]), ["c", "a"]).psd
    levels = np.median(np.einsum("fii->fi", psd).real, axis=0)
    require_close(levels, np.array([100.0, 1.0]), "Channels 2 and 0 were asked for, and others came", within=0.3)


def ignores_batch_sizes(estimator: Estimator) -> None:
    """Batches of 0, 1, 7 or all rows give the same spectrum, and asking for it changes nothing."""
    rows, sums = _rows(estimator), estimator.start(len(NAMES))
    for part in np.split(rows, [0, 1, 2, 2, *range(9, 300, 7), len(rows) // 2]):
        sums.update(buffer := part.copy())
        buffer[:] = 0  # The caller may use its array again.
        if len(part) > len(rows) // 3:
            _psd(sums)
    require_close(_psd(sums), _psd(_fed(estimator, rows)), "Small batches give another spectrum than one large one")


def keeps_a_gap_open(estimator: Estimator) -> None:
    """No window or lag spans a gap, so the order of the stretches does not matter."""
    first, second = _halves(estimator)
    require_close(_psd(_fed(estimator, first, second)), _psd(_fed(estimator, second, first)), "The order matters")


def merges(estimator: Estimator) -> None:
    """Merging equals taking both stretches, and leaves the other accumulator as it was."""
    first, second = _halves(estimator)
    sums, other = _fed(estimator, first), _fed(estimator, second)
    sums.merge(other)
    require_close(_psd(sums), _psd(_fed(estimator, first, second)), "The merged spectrum differs")
    sums.update(first)
    require_close(_psd(other), _psd(_fed(estimator, second)), "The other accumulator changed")


def detaches_without_loss(estimator: Estimator) -> None:
    """Detached sums and what follows them add up to the whole."""
    first, second = _halves(estimator)
    sums = _fed(estimator, first)
    earlier = sums.detach()
    sums.update(second)
    earlier.merge(sums)
    require_close(_psd(earlier), _psd(_fed(estimator, np.vstack([first, second]))), "Rows were lost or counted twice")


def forgets(estimator: Estimator) -> None:
    """Forgetting changes the weight of old rows, and not their spectrum."""
    first, second = _halves(estimator)
    sums = _fed(estimator, first)
    sums.forget(0.5)
    require_close(_psd(sums), _psd(_fed(estimator, first)), "Forgetting rescaled the spectrum", within=0.01)
    sums.forget(1e-6)
    sums.interrupt()
    sums.update(second)
    require_close(_psd(sums), _psd(_fed(estimator, second)), "Forgotten rows still count", within=0.01)


def continues_from_its_state(estimator: Estimator) -> None:
    """A restored accumulator continues as the original does, and neither alters the saved state."""
    first, second = _halves(estimator)
    original = _fed(estimator, first)
    saved = copy.deepcopy(state := original.state())
    original.update(second)
    restored = estimator.start(len(NAMES))
    restored.restore(state)
    restored.update(second)
    require(as_json(state) == as_json(saved), "Later updates changed the saved state.")
    require_close(_psd(restored), _psd(original), "The restored accumulator gives another spectrum")


def has_fixed_memory(estimator: Estimator) -> None:
    """The state is numeric arrays and JSON values, and does not grow with the rows taken."""
    sums = _fed(estimator, rows := _rows(estimator))
    sizes = []
    for _ in range(24):
        sums.update(rows)
        sizes.append(as_json(sums.state()).count(","))
    require(max(sizes[12:]) <= 1.5 * max(sizes[:12]), f"The state grew from {sizes[0]:,} numbers to {sizes[-1]:,}.")


def needs_no_more_rows_than_it_says(estimator: Estimator) -> None:
    """With samples_needed rows, the spectrum is invertible."""
    needed = estimator.samples_needed(len(NAMES))
    ranks = np.linalg.matrix_rank(_psd(_fed(estimator, _rows(estimator)[:needed])))
    require(np.median(ranks) == len(NAMES), f"The spectrum of {needed} rows is singular.")


def _rows(estimator: Estimator) -> RealArray:
    """Unit white noise, of which b also follows a by one sample."""
    rows = np.random.default_rng(0).standard_normal((max(6007, 8 * estimator.samples_needed(len(NAMES))), len(NAMES)))
    rows[1:, 1] += rows[:-1, 0]
    return rows


def _halves(estimator: Estimator) -> tuple[RealArray, RealArray]:
    first, second = np.array_split(_rows(estimator), 2)
    return first, 2 * second


def _fed(estimator: Estimator, first: RealArray, *after_gaps: RealArray) -> Accumulator:
    sums = estimator.start(len(NAMES))
    sums.update(first.copy())
    for rows in after_gaps:
        sums.interrupt()
        sums.update(rows.copy())
    return sums


def _spectrum(sums: Accumulator) -> Spectrum:
    return sums.spectrum(np.arange(len(NAMES)), NAMES)


def _psd(sums: Accumulator) -> ComplexArray:
    return _spectrum(sums).psd.copy()


CHECKS = (
    gives_a_well_formed_spectrum,
    scales_white_noise_to_its_variance,
    gives_a_delay_a_positive_phase,
    selects_channels,
    ignores_batch_sizes,
    keeps_a_gap_open,
    merges,
    detaches_without_loss,
    forgets,
    continues_from_its_state,
    has_fixed_memory,
    needs_no_more_rows_than_it_says,
)
