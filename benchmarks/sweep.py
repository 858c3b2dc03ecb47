"""Algorithm 1 with ``admm`` against ``cvxpy``, at the same accuracy.

    python benchmarks/sweep.py [IPSD.npy]

Without a file it builds a network of 29 observed nodes and three hidden hubs. Both decomposers start each t from
their last answer, and run on one thread. Each is timed at the loosest precision that keeps S and L, at every t,
within 1e-5 of a far tighter solution.
"""

import sys
import time

import numpy as np
from pydantic import PrivateAttr
from threadpoolctl import threadpool_limits

from topostream import Decomposer, theory
from topostream_plugins.decomposers.admm import Admm
from topostream_plugins.decomposers.convex import Convex

ACCURACY = 1e-5
PRECISIONS = (1e-6, 1e-7, 1e-8, 1e-9, 1e-10)
TIMED_FOR_SECONDS = 5


class Recorder(Decomposer):
    """Keeps the splits that another decomposer finds."""

    name = "recorder"
    inner: Decomposer
    _parts: list = PrivateAttr(default_factory=list)

    def split(self, matrix, t, *, tolerance=0.0, start=None):
        found = self.inner.split(matrix, t, tolerance=tolerance, start=start)
        # At t = 1/2 a lone pair of entries costs the same in either part, so there is no one answer to compare with.
        if t != 0.5:
            self._parts += [found.sparse, found.low_rank]
        return found


def built_inverse_psd():
    rng = np.random.default_rng(0)
    weights = np.diag(rng.uniform(0.35, 0.6, 32) * (-1) ** np.arange(32))
    for hub, children in enumerate(np.arange(27).reshape(3, 9), start=29):
        weights[children, hub] = rng.uniform(0.45, 0.55, 9)
        weights[children[2], children[1]] = rng.uniform(0.15, 0.25)
    weights[[27, 28, 28], [0, 27, 9]] = 0.25
    return theory.exact_spectrum(theory.Network(weights, hidden=[29, 30, 31])).inverse_psd[0]


def run(matrix, decomposer):
    recorder, started = Recorder(inner=decomposer), time.process_time()
    swept = theory.sweep(matrix, recorder)
    return time.process_time() - started, np.array(recorder._parts), swept


def measure(matrix, plugin, reference):
    plugin().split(matrix, 0.9)  # Loads its libraries.
    for precision in PRECISIONS:
        seconds, parts, swept = run(matrix, plugin(precision=precision))
        if (error := np.linalg.norm(parts - reference, axis=(1, 2)).max()) <= ACCURACY:
            break
    else:
        sys.exit(f"{plugin.name} stays {error:.1e} from the reference: this matrix's split may not be unique.")
    times = [seconds]
    while sum(times) < TIMED_FOR_SECONDS:
        times.append(run(matrix, plugin(precision=precision))[0])
    seconds = float(np.median(times))
    print(f"{plugin.name:6} {seconds:7.3f} s  precision {precision:.0e}  error {error:.1e}  plateau {swept.plateau}")
    return seconds


def main():
    matrix = (np.load(sys.argv[1]) if len(sys.argv) > 1 else built_inverse_psd()).imag
    matrix = matrix / np.linalg.norm(matrix)
    reference = run(matrix, Admm(precision=1e-12))[1]
    with threadpool_limits(1):
        fast, slow = (measure(matrix, plugin, reference) for plugin in (Admm, Convex))
    print(f"admm is {slow / fast:.0f} times as fast (target 100)")


if __name__ == "__main__":
    main()
