"""``learn --ipsd``: the paper's Algorithms 1 to 3 on one exact inverse PSD."""

import math
from dataclasses import replace
from pathlib import Path
from typing import cast, get_args

import numpy as np

from topostream.arrays import ComplexArray, Matrix
from topostream.blas import single_threaded
from topostream.errors import InputError
from topostream.hidden_ids import name_hidden_nodes
from topostream.pipeline import Pipeline
from topostream.settings import Settings
from topostream.spectrum import Spectrum
from topostream.stages import Problem
from topostream.theory.reconstruction import Part, reconstruct
from topostream.theory.spectra import PAPER_FREQUENCY
from topostream.theory.structure import NEGLIGIBLE
from topostream.topology import Topology


def learn_exact(source: str | Path | Matrix, settings: Settings | None = None) -> Topology:
    """The graph of an inverse PSD of shape (n, n), or of a ``.npy`` file that holds one. Nodes are "0", "1", …."""
    pipeline = Pipeline.build(settings or Settings())
    part = _part(pipeline)
    matrix, label = (_read(source), str(source)) if isinstance(source, str | Path) else (source, "The matrix")
    unit = _at_unit_diagonal(np.asarray(matrix), label)
    if part == "imaginary" and np.abs(unit.imag).max() <= NEGLIGIBLE:
        raise InputError(
            f"{label} is purely real, and the topology is read from the imaginary part. Give the complex inverse PSD "
            "at a frequency between 0 and π, or use --resolver complex for the moral graph."
        )
    names = [str(node) for node in range(len(unit))]
    pipeline.prior.check(names)
    # Which frequency the matrix belongs to makes no difference to the algorithms.
    spectrum = Spectrum(names, np.array([PAPER_FREQUENCY]), np.linalg.inv([unit]), samples=math.inf, averages=math.inf)
    with single_threaded():
        found = reconstruct(Problem(spectrum, pipeline.decomposer, prior=pipeline.prior), part)
    named = name_hidden_nodes(pipeline.prior.enforce(found, spectrum))
    return replace(named, resolver=part, settings=pipeline.describe() | {"resolver": part})


def _part(pipeline: Pipeline) -> Part:
    parts = get_args(Part)
    name = parts[0] if pipeline.settings.resolver is None else pipeline.resolver.name
    if name not in parts:
        raise InputError(f"The resolver {name!r} needs a recording; for one inverse PSD use {' or '.join(parts)}.")
    return cast(Part, name)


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
