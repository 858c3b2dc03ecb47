"""Other packages' ways to a graph, as functions from samples to a `Topology`.

They come from benchmarks/requirements.txt. None of them names hidden nodes, so all their edges join channels.
"""

import contextlib
import io

import numpy as np
import pyarrow as pa

from topostream import Edge, Mask, Node, RealArray, Topology

try:
    from gglasso.problem import glasso_problem
    from statsmodels.tsa.api import VAR
    from tigramite.data_processing import DataFrame
    from tigramite.independence_tests.parcorr import ParCorr
    from tigramite.pcmci import PCMCI
except ImportError as error:
    raise SystemExit(f"{error.name} is missing; run `pip install -r benchmarks/requirements.txt`.") from None


def pcmci_plus(table: pa.Table, lags: int, alpha: float = 0.001) -> Topology:
    """tigramite's PCMCI+ with partial correlation, same-instant links included, and `pc_alpha` 0.001."""
    names, rows = _prepared(table)
    found = PCMCI(DataFrame(rows), ParCorr()).run_pcmciplus(tau_min=0, tau_max=lags, pc_alpha=alpha)
    return _topology(names, (found["graph"] != "").any(axis=2))


def granger(table: pa.Table, lags: int) -> Topology:
    """statsmodels' conditional Granger F test in one autoregression of all channels, Bonferroni-corrected at 0.01."""
    names, rows = _prepared(table)
    fit, n = VAR(rows).fit(lags), len(names)
    p_values = np.array([[fit.test_causality(i, j).pvalue if i != j else 1 for j in range(n)] for i in range(n)])
    return _topology(names, p_values < 0.01 / (n * (n - 1)))


def latent_glasso(table: pa.Table, lags: int) -> Topology:
    """GGLasso's latent model of present and lagged samples, chosen by eBIC; entries under 4 standard errors dropped."""
    names, rows = _prepared(table)
    stacked, n = np.hstack([rows[lags - lag : len(rows) - lag] for lag in range(lags + 1)]), len(names)
    grid = {"lambda1_range": np.geomspace(0.3, 0.003, 5), "mu1_range": np.geomspace(2, 0.02, 3)}
    with contextlib.redirect_stdout(io.StringIO()):
        problem = glasso_problem(np.corrcoef(stacked.T), len(stacked), reg=None, latent=True)
        problem.model_selection(grid, gamma=0.5, tol=1e-5, rtol=1e-4)
    precision = problem.solution.precision_
    partial = np.abs(precision) / np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))
    return _topology(names, partial[:n].reshape(n, -1, n).max(axis=1) > 4 / np.sqrt(len(stacked)))


def _prepared(table: pa.Table) -> tuple[list[str], RealArray]:
    """Standardised channels. Angles are unwrapped and differenced, since these methods need stationary data."""
    channels = [field for field in table.schema if field.name != "time"]
    rows = np.column_stack([table[field.name] for field in channels])
    if (channels[0].metadata or {}).get(b"unit") == b"deg":
        rows = np.diff(np.unwrap(rows, period=360, axis=0), axis=0)
    return [field.name for field in channels], (rows - rows.mean(axis=0)) / rows.std(axis=0)


def _topology(names: list[str], linked: Mask) -> Topology:
    edges = (Edge(names[i], names[j], 1.0) for i, j in np.argwhere(np.triu(linked | linked.T, 1)))
    return Topology(tuple(map(Node, names)), tuple(edges))
