"""The ``voltage`` resolver: a grid's lines from its voltage angles, where some buses have no load."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from topostream import InputError, Problem, Resolver, Topology, hookimpl
from topostream_plugins.resolvers.likelihood import Likelihood

if TYPE_CHECKING:
    from topostream_plugins.resolvers.voltage.bands import AngleBands


class Voltage(Resolver):
    """A transmission grid from its voltage angles alone, where buses with no load have no noise of their own."""

    name = "voltage"

    def resolve(self, problem: Problem) -> Topology:
        from topostream_plugins.resolvers.voltage.solving import solve

        if (bands := _bands(problem)) is None:
            raise InputError(
                "The voltage resolver needs the spectrum from 0.05 to 2 Hz or more; widen --band, or use the "
                "default estimator."
            )
        if bands.of_one_grid():
            return solve(problem, bands)
        found = Likelihood().resolve(problem)
        warning = "These channels do not move as the angles of one grid do, so the likelihood resolver was used."
        return replace(found, warnings=(warning, *found.warnings))

    def suggest(self, problem: Problem, second_opinion: Callable[[Problem], Topology]) -> Topology | None:
        """The graph of a grid's angles, or None unless some buses have no load and this model fits."""
        from topostream_plugins.resolvers.voltage.solving import suggest

        bands = _bands(problem)
        return suggest(problem, bands, second_opinion) if bands else None


def _bands(problem: Problem) -> "AngleBands | None":
    from topostream_plugins.resolvers.voltage.bands import AngleBands

    return AngleBands.of(problem)


@hookimpl
def topostream_resolvers() -> list[type[Resolver]]:
    return [Voltage]
