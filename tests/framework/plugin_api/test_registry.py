import inspect
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pluggy
import pytest

import topostream
from topostream import Edge, Engine, InputError, Node, Resolver, Topology, hookimpl
from topostream.plugin_api import hookspecs
from topostream.plugin_api.registry import STAGES, Registry, installed
from topostream.testing import checks_for

MANUAL = Path(__file__).parents[3] / "docs" / "plugins.md"
HOOKS = [name for name, value in vars(hookspecs).items() if hasattr(value, "topostream_spec")]


class FirstPair(Resolver):
    """Links the first two channels."""

    name = "first-pair"
    strength: float = 0.5

    def resolve(self, problem):
        names = problem.spectrum.channels
        return Topology(tuple(map(Node, names)), (Edge(*names[:2], self.strength),))


def provider(**hooks):
    return SimpleNamespace(**{name: hookimpl(lambda *, offer=offer: offer) for name, offer in hooks.items()})


def test_a_plugin_object_needs_no_packaging():
    topology = topostream.learn(np.random.default_rng(0).normal(size=(500, 3)), resolver=FirstPair(strength=0.25))
    assert (topology.resolver, [edge.strength for edge in topology.edges]) == ("first-pair", [0.25])


@pytest.mark.parametrize("hook", HOOKS)
def test_each_hook_registers_its_stage(hook):
    (stage,) = [stage for stage in STAGES if hook == f"topostream_{stage.stage}s"]
    plugin = installed().classes(stage)[0]
    registry = Registry()
    registry.register(provider(**{hook: [plugin]}), "acme")
    assert registry.classes(stage) == [plugin]


def test_options_reach_the_plugin_with_their_types():
    registry = Registry()
    registry.register(provider(topostream_resolvers=[FirstPair]), "acme")
    assert registry.build(Resolver, "first-pair", {"first-pair": {"strength": "0.75"}}).strength == 0.75


@pytest.mark.parametrize(
    ("hooks", "error", "message"),
    [
        ({"topostream_solvers": []}, pluggy.PluginValidationError, "unknown hook 'topostream_solvers'"),
        ({"topostream_sinks": [FirstPair]}, TypeError, "not a subclass of topostream.Sink"),
        ({"topostream_resolvers": [FirstPair, FirstPair]}, ValueError, "already has a plugin named 'first-pair'"),
    ],
)
def test_a_faulty_package_adds_nothing(hooks, error, message):
    registry = Registry()
    with pytest.raises(error, match=message):
        registry.register(provider(**{"topostream_resolvers": [FirstPair]} | hooks), "acme")
    assert registry.entries == []


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"estimator": "welsh"}, r"no estimator 'welsh'. Did you mean 'welch'\? Valid: .*correlation"),
        ({"resolver": "welch"}, r"no resolver 'welch'.* Valid: .*real"),
        ({"options": {"welsh": {}}}, r"no plugin 'welsh'. Did you mean 'welch'\?"),
        ({"options": {"real": {"strength": 1}}}, r"no real option 'strength'.* Valid: .*min_strength"),
        ({"options": {"real": {"min_strength": "high"}}}, r"'min_strength' cannot be 'high'"),
    ],
)
def test_mistakes_list_what_is_valid(settings, message):
    with pytest.raises(InputError, match=message):
        Engine(**settings)


@pytest.mark.parametrize("hook", HOOKS)
def test_each_hook_is_documented(hook):
    assert inspect.getdoc(getattr(hookspecs, hook))
    assert f"`{hook}`" in MANUAL.read_text(encoding="utf-8")


@pytest.mark.parametrize("stage", STAGES)
def test_each_method_to_write_and_each_check_is_documented(stage):
    manual = MANUAL.read_text(encoding="utf-8")
    methods = stage.__abstractmethods__ | topostream.Accumulator.__abstractmethods__
    assert [method for method in methods if f"`{method}(" not in manual] == []
    checks = checks_for(installed().build(stage, None, {}))
    assert [check.name for check in checks if f"`{check}`" not in manual] == []


def test_a_sink_that_is_broken_or_needs_an_option_stops_no_other(caplog):
    class Needy(topostream.Sink):
        token: str

        def claims(self, target):
            return target.startswith("needy:")

        def write(self, topology, target):
            raise AssertionError

    class Broken(Needy):
        def claims(self, target):
            raise RuntimeError("no network")

    registry = Registry()
    registry.register(provider(topostream_sinks=[Broken, Needy, *installed().classes(topostream.Sink)]), "acme")
    assert registry.sink_for("graph.json", {}).name == "json"
    assert "The sink broken failed" in caplog.text
    with pytest.raises(InputError, match="needy option 'token' is required"):
        registry.sink_for("needy:graph", {})


def test_a_plugin_that_lacks_its_method_is_refused():
    class Unfinished(Resolver):
        pass

    with pytest.raises(TypeError, match="Unfinished lacks resolve"):
        Registry().register(provider(topostream_resolvers=[Unfinished]), "acme")
