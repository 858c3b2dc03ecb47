"""Learn the wiring of a networked dynamical system, hidden nodes included, from streaming time series.

The names here are the public API. They load on first use, which keeps the command line quick to start.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from topostream.core.arrays import ComplexArray as ComplexArray
    from topostream.core.arrays import Indices as Indices
    from topostream.core.arrays import Mask as Mask
    from topostream.core.arrays import Matrix as Matrix
    from topostream.core.arrays import RealArray as RealArray
    from topostream.core.arrays import State as State
    from topostream.core.comparison import Comparison as Comparison
    from topostream.core.encodings import detect_encoding as detect_encoding
    from topostream.core.errors import InputError as InputError
    from topostream.core.network import Branch as Branch
    from topostream.core.network import Bus as Bus
    from topostream.core.network import PowerNetwork as PowerNetwork
    from topostream.core.prior import Prior as Prior
    from topostream.core.sites import Channel as Channel
    from topostream.core.sites import PhasorChannels as PhasorChannels
    from topostream.core.sites import PhasorReader as PhasorReader
    from topostream.core.sites import Site as Site
    from topostream.core.spectrum import Spectrum as Spectrum
    from topostream.core.split import Split as Split
    from topostream.core.topology import SURE as SURE
    from topostream.core.topology import Change as Change
    from topostream.core.topology import Edge as Edge
    from topostream.core.topology import Event as Event
    from topostream.core.topology import Node as Node
    from topostream.core.topology import Terminal as Terminal
    from topostream.core.topology import Topology as Topology
    from topostream.engine.engine import Engine as Engine
    from topostream.engine.learning import learn as learn
    from topostream.network_files.network_model import compare as compare
    from topostream.plugin_api.detector import Alert as Alert
    from topostream.plugin_api.detector import Coverage as Coverage
    from topostream.plugin_api.detector import Detector as Detector
    from topostream.plugin_api.detector import Watch as Watch
    from topostream.plugin_api.detector import WatchedGrid as WatchedGrid
    from topostream.plugin_api.hookspecs import hookimpl as hookimpl
    from topostream.plugin_api.problems import Problem as Problem
    from topostream.plugin_api.problems import SiteProblem as SiteProblem
    from topostream.plugin_api.problems import Stretches as Stretches
    from topostream.plugin_api.settings import Settings as Settings
    from topostream.plugin_api.stages import Accumulator as Accumulator
    from topostream.plugin_api.stages import Decomposer as Decomposer
    from topostream.plugin_api.stages import Estimator as Estimator
    from topostream.plugin_api.stages import Recording as Recording
    from topostream.plugin_api.stages import Resolver as Resolver
    from topostream.plugin_api.stages import RunningSums as RunningSums
    from topostream.plugin_api.stages import Sink as Sink
    from topostream.plugin_api.stages import Source as Source

_EXPORTS = {
    "core.arrays": "ComplexArray Indices Mask Matrix RealArray State",
    "core.comparison": "Comparison",
    "core.encodings": "detect_encoding",
    "core.errors": "InputError",
    "core.network": "Branch Bus PowerNetwork",
    "core.prior": "Prior",
    "core.sites": "Channel PhasorChannels PhasorReader Site",
    "core.spectrum": "Spectrum",
    "core.split": "Split",
    "core.topology": "Change Edge Event Node SURE Terminal Topology",
    "engine.engine": "Engine",
    "engine.learning": "learn",
    "network_files.network_model": "compare",
    "plugin_api.detector": "Detector Watch WatchedGrid Alert Coverage",
    "plugin_api.hookspecs": "hookimpl",
    "plugin_api.problems": "Problem SiteProblem Stretches",
    "plugin_api.settings": "Settings",
    "plugin_api.stages": "Accumulator Decomposer Estimator Recording Resolver RunningSums Sink Source",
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
