"""Fits a network model to a spectrum by Whittle's likelihood, and chooses its links. It knows no model family."""

from topostream_plugins.resolvers.likelihood.whittle.fit import WhittleFit
from topostream_plugins.resolvers.likelihood.whittle.model import NO_LINKS, SpectrumJacobian, WhittleModel
from topostream_plugins.resolvers.likelihood.whittle.optimiser import fisher_scoring
from topostream_plugins.resolvers.likelihood.whittle.selection import LinkPenalties, LinkSelector
from topostream_plugins.resolvers.likelihood.whittle.spectrum import FrequencyBands

__all__ = [
    "NO_LINKS",
    "FrequencyBands",
    "LinkPenalties",
    "LinkSelector",
    "SpectrumJacobian",
    "WhittleFit",
    "WhittleModel",
    "fisher_scoring",
]
