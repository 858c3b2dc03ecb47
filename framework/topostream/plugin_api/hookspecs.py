"""The hooks through which a package offers its plugins."""

from collections.abc import Iterable

import pluggy

from topostream.plugin_api.detector import Detector
from topostream.plugin_api.stages import Decomposer, Estimator, Resolver, Sink, Source

PROJECT = "topostream"

hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)


@hookspec
def topostream_sources() -> Iterable[type[Source]]:
    """Return the package's `Source` classes."""
    raise NotImplementedError


@hookspec
def topostream_estimators() -> Iterable[type[Estimator]]:
    """Return the package's `Estimator` classes."""
    raise NotImplementedError


@hookspec
def topostream_decomposers() -> Iterable[type[Decomposer]]:
    """Return the package's `Decomposer` classes."""
    raise NotImplementedError


@hookspec
def topostream_resolvers() -> Iterable[type[Resolver]]:
    """Return the package's `Resolver` classes."""
    raise NotImplementedError


@hookspec
def topostream_detectors() -> Iterable[type[Detector]]:
    """Return the package's `Detector` classes."""
    raise NotImplementedError


@hookspec
def topostream_sinks() -> Iterable[type[Sink]]:
    """Return the package's `Sink` classes."""
    raise NotImplementedError
