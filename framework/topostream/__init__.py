"""Learn the wiring of a networked dynamical system, hidden nodes included, from streaming time series.

The names here are the public API. They load on first use, which keeps the command line quick to start.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from topostream.arrays import ComplexArray as ComplexArray
    from topostream.arrays import Indices as Indices
    from topostream.arrays import Mask as Mask
    from topostream.arrays import Matrix as Matrix
    from topostream.arrays import RealArray as RealArray
    from topostream.arrays import State as State
    from topostream.comparison import Comparison as Comparison
    from topostream.engine import Engine as Engine
    from topostream.errors import InputError as InputError
    from topostream.hookspecs import hookimpl as hookimpl
    from topostream.learning import learn as learn
    from topostream.network_model import compare as compare
    from topostream.prior import Prior as Prior
    from topostream.settings import Settings as Settings
    from topostream.spectrum import Spectrum as Spectrum
    from topostream.split import Split as Split
    from topostream.stages import Accumulator as Accumulator
    from topostream.stages import Decomposer as Decomposer
    from topostream.stages import Estimator as Estimator
    from topostream.stages import Problem as Problem
    from topostream.stages import Recording as Recording
    from topostream.stages import Resolver as Resolver
    from topostream.stages import Sink as Sink
    from topostream.stages import Source as Source
    from topostream.topology import Change as Change
    from topostream.topology import Edge as Edge
    from topostream.topology import Node as Node
    from topostream.topology import Topology as Topology

_EXPORTS = {
    "arrays": "ComplexArray Indices Mask Matrix RealArray State",
    "comparison": "Comparison",
    "engine": "Engine",
    "errors": "InputError",
    "hookspecs": "hookimpl",
    "learning": "learn",
    "network_model": "compare",
    "prior": "Prior",
    "settings": "Settings",
    "spectrum": "Spectrum",
    "split": "Split",
    "stages": "Accumulator Decomposer Estimator Problem Recording Resolver Sink Source",
    "topology": "Change Edge Node Topology",
}
_MODULE_OF = {name: module for module, names in _EXPORTS.items() for name in names.split()}

if not TYPE_CHECKING:
    __all__ = sorted(_MODULE_OF)

    def __getattr__(name: str) -> object:
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'topostream' has no attribute {name!r}")
        return getattr(import_module(f"topostream.{_MODULE_OF[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
