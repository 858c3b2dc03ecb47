"""Conformance checks: what the engine relies on in a plugin of each stage.

With pytest, each check becomes a test of its own::

    @pytest.mark.parametrize("check", checks_for(MyResolver()), ids=str)
    def test_conforms(check):
        check()
"""

import inspect
from collections.abc import Callable
from functools import partial
from unittest import SkipTest

from topostream.core.errors import InputError
from topostream.plugin_api.stages import Plugin, Sink, Source
from topostream.testing import decomposers, detectors, estimators, naming, resolvers, sinks, sources
from topostream.testing.check import Check
from topostream.testing.example import with_example

__all__ = ["Check", "check_plugin", "checks_for"]

_MODULES = {
    "source": sources,
    "estimator": estimators,
    "decomposer": decomposers,
    "resolver": resolvers,
    "detector": detectors,
    "sink": sinks,
}


def checks_for(plugin: Plugin, *, example: str | None = None) -> list[Check]:
    """The checks of the plugin's stage, none of them run yet.

    Args:
        plugin: An instance, with the options to check.
        example: A location for a source to read or a target for a sink to write, in place of the plugin's own.

    >>> from topostream import Resolver
    >>> class Unfinished(Resolver):
    ...     def resolve(self, problem):
    ...         raise NotImplementedError
    >>> len(checks_for(Unfinished())) > 1
    True
    """
    if not isinstance(plugin, Plugin):
        raise InputError(f"The checks take a plugin object, such as MyResolver(), not {plugin!r}.")
    checks = [_named(check, partial(check, plugin)) for check in naming.CHECKS]
    for check in _MODULES[plugin.stage].CHECKS:
        if isinstance(plugin, Source | Sink):
            checks.append(_named(check, partial(with_example, check, plugin, example)))
        else:
            checks.append(_named(check, partial(check, plugin)))
    return checks


def check_plugin(plugin: Plugin, *, example: str | None = None) -> None:
    """Run every check that applies, and raise one `AssertionError` that lists those that fail.

    Args:
        plugin: An instance, with the options to check.
        example: A location for a source to read or a target for a sink to write, in place of the plugin's own.

    >>> from topostream import Resolver
    >>> class Unfinished(Resolver):
    ...     def resolve(self, problem):
    ...         raise NotImplementedError
    >>> check_plugin(Unfinished())
    Traceback (most recent call last):
    AssertionError: ...
    """
    failures = []
    for check in checks_for(plugin, example=example):
        try:
            check()
        except SkipTest:
            continue
        except AssertionError as error:
            failures.append(f"{check}: {error}")
    if failures:
        raise AssertionError("\n".join(failures))


def _named(check: Callable[..., None], run: Callable[[], None]) -> Check:
    return Check(check.__name__, inspect.getdoc(check) or "", run)
