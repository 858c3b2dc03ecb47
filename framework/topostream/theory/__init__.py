"""The paper's method and its guarantees, as plain functions on arrays and on known models."""

from topostream.theory.assumptions import check_assumptions
from topostream.theory.bounds import Bounds
from topostream.theory.network import Network
from topostream.theory.reconstruction import reconstruct
from topostream.theory.spectra import exact_spectrum, exact_split
from topostream.theory.structure import Certificate, certify, is_transverse
from topostream.theory.trade_off import Sweep, sweep
from topostream.theory.wiring import Blanket, hidden_blankets, observed_links

__all__ = [
    "Blanket",
    "Bounds",
    "Certificate",
    "Network",
    "Sweep",
    "certify",
    "check_assumptions",
    "exact_spectrum",
    "exact_split",
    "hidden_blankets",
    "is_transverse",
    "observed_links",
    "reconstruct",
    "sweep",
]
