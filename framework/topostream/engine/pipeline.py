"""The plugins that some settings choose, built and ready."""

from dataclasses import dataclass, replace
from typing import Any

from topostream.core.prior import Prior
from topostream.network_files.known_edges import read_prior
from topostream.plugin_api.registry import installed
from topostream.plugin_api.settings import Settings
from topostream.plugin_api.stages import Decomposer, Estimator, Resolver


@dataclass(frozen=True)
class Pipeline:
    settings: Settings
    estimator: Estimator
    decomposer: Decomposer
    resolver: Resolver
    prior: Prior

    @classmethod
    def build(cls, settings: Settings) -> "Pipeline":
        registry, options = installed(), settings.options
        registry.check_options(options)
        return cls(
            settings,
            registry.build(Estimator, settings.estimator, options),
            registry.build(Decomposer, settings.decomposer, options),
            registry.build(Resolver, settings.resolver, options).configured(options),
            replace(read_prior(settings.known) if settings.known else Prior(), max_hidden=settings.max_hidden),
        )

    def describe(self) -> dict[str, Any]:
        """The settings, with the default plugins named."""
        names = {plugin.stage: plugin.name for plugin in (self.estimator, self.decomposer, self.resolver)}
        return names | self.settings.to_dict()
