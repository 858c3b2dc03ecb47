import pytest

from topostream.plugin_api.registry import installed
from topostream.testing import checks_for

BUILT_IN = [entry.plugin() for entry in installed().entries if entry.distribution == "topostream"]


@pytest.mark.parametrize(
    "check", [pytest.param(check, id=f"{plugin.name}-{check}") for plugin in BUILT_IN for check in checks_for(plugin)]
)
def test_conforms(check):
    check()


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
