from unittest import SkipTest

import pytest

from support.pmu import Pmu, ScriptedDevice
from support.webhook import receiving
from topostream.plugin_api.registry import installed
from topostream.testing import checks_for
from topostream_plugins.sources.c37118 import C37118

BUILT_IN = [entry.plugin() for entry in installed().entries if entry.distribution == "topostream"]
NOT_FILES = {"log", "webhook"}


def applies(plugin, check):
    """The sources' own examples are all files."""
    return check != "stops_when_closed" and not (check == "explains_an_unwritable_file" and plugin.name in NOT_FILES)


def run(plugin, name, example):
    """A check that finds it does not apply fails, where pytest would skip it."""
    (check,) = (check for check in checks_for(plugin, example=example) if check.name == name)
    try:
        check()
    except SkipTest as reason:
        pytest.fail(str(reason))


@pytest.fixture(scope="module")
def receiver():
    with receiving() as server:
        yield server


@pytest.mark.parametrize(
    ("plugin", "check"),
    [
        pytest.param(plugin, check.name, id=f"{plugin.name}-{check}")
        for plugin in BUILT_IN
        for check in checks_for(plugin)
        if applies(plugin, check.name)
    ],
)
def test_conforms(plugin, check, receiver, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    run(plugin, check, receiver.url if plugin.name == "webhook" else None)


def test_a_feed_from_a_pmu_stops_when_closed():
    with ScriptedDevice(cfg2=[Pmu().configuration()], start=[Pmu().stream(range(9))]) as device:
        run(C37118(), "stops_when_closed", f"c37118://{device.address}?id=7")


def test_every_built_in_plugin_loads():
    assert [label for label in installed().failures if label.endswith("(topostream)")] == []
    assert {plugin.stage for plugin in BUILT_IN} == {
        "source",
        "estimator",
        "decomposer",
        "resolver",
        "detector",
        "sink",
    }
