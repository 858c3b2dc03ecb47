"""``learn --ipsd``: the paper's Algorithms 1 to 3 on one exact inverse PSD."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from topostream.core.arrays import ComplexArray, Matrix
from topostream.core.blas import single_threaded
from topostream.core.errors import InputError
from topostream.core.hidden_ids import name_hidden_nodes
from topostream.core.spectrum import Spectrum
from topostream.core.topology import Node, Topology
from topostream.engine.pipeline import Pipeline
from topostream.plugin_api.problems import Problem
from topostream.plugin_api.registry import installed
from topostream.plugin_api.settings import Settings
from topostream.plugin_api.stages import Resolver
from topostream.theory.spectra import PAPER_FREQUENCY
from topostream.theory.structure import NEGLIGIBLE


def learn_exact(source: str | Path | Matrix, settings: Settings | None = None) -> Topology:
    """The graph of an inverse PSD of shape (n, n), or of a ``.npy`` file that holds one. Nodes are "0", "1", …."""
    settings = settings or Settings()
    able = [plugin.name for plugin in installed().classes(Resolver) if plugin.takes_one_frequency]
    pipeline = Pipeline.build(settings.replace(resolver=settings.resolver or able[0]))
    resolver = pipeline.resolver
    if not resolver.takes_one_frequency:
        raise InputError(f"The resolver {resolver.name!r} needs a recording; for --ipsd use {' or '.join(able)}.")
    matrix, label = (_read(source), str(source)) if isinstance(source, str | Path) else (source, "The matrix")
    unit = _at_unit_diagonal(np.asarray(matrix), label)
    if resolver.name == able[0] and np.abs(unit.imag).max() <= NEGLIGIBLE:
        raise InputError(
            f"{label} is purely real, and the topology is read from the imaginary part. Give the complex inverse PSD "
            f"at a frequency between 0 and π, or use --resolver {' or '.join(able[1:])}."
        )
    names = [str(node) for node in range(len(unit))]
    prior = pipeline.prior.at_sites(map(Node, names), names)
    # Which frequency the matrix belongs to makes no difference to the algorithms.
    psd = np.linalg.inv([unit]).astype(complex)
    spectrum = Spectrum(names, np.array([PAPER_FREQUENCY]), psd, samples=math.inf, averages=math.inf)
    with single_threaded():
        found = resolver.resolve(Problem(spectrum, pipeline.decomposer, settings.alpha, prior=prior))
    named = name_hidden_nodes(prior.enforce(found, spectrum))
    return replace(named, resolver=resolver.name, settings=pipeline.describe())


def _read(path: str | Path) -> Matrix:
    try:
        # Mapping the file refuses pickles, and a header that claims more than the file holds.
        return np.lib.format.open_memmap(path, mode="r")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}; check the path.") from None
    except ValueError:
        raise InputError(f"{path} is not a whole .npy file of numbers; write the matrix with numpy.save.") from None


def _at_unit_diagonal(matrix: Matrix, label: str) -> ComplexArray:
    if matrix.ndim != 2 or not 2 <= matrix.shape[0] == matrix.shape[1] or matrix.dtype.kind not in "iufc":
        raise InputError(
            f"{label} holds {matrix.dtype} of shape {matrix.shape}; an inverse PSD at one frequency is a square "
            "matrix of numbers, at least 2 by 2. Give a recording without --ipsd."
        )
    if not np.isfinite(matrix).all():
        raise InputError(f"{label} holds NaN or infinity; an inverse PSD must be finite.")
    remedy = "give the whole inverse PSD, real and imaginary parts together"
    if (matrix.diagonal().real <= 0).any():
        raise InputError(f"{label} is not Hermitian positive definite, as its diagonal is not positive; {remedy}.")
    root = np.sqrt(matrix.diagonal().real.astype(float))
    unit = matrix.astype(complex) / root / root[:, None]
    if np.abs(unit - unit.conj().T).max() > 10 * NEGLIGIBLE:
        raise InputError(f"{label} is not Hermitian, that is, equal to its conjugate transpose; {remedy}.")
    unit = (unit + unit.conj().T) / 2
    if np.linalg.eigvalsh(unit)[0] <= len(unit) * np.finfo(float).eps:
        raise InputError(f"{label} is not positive definite, so it is the inverse of no PSD; {remedy}.")
    return np.asarray(unit)
