"""What the first release offered still works. tests/released holds its interface and the plugins that it wrote."""

import runpy
from pathlib import Path

import pytest

from support.interface import interface
from topostream import learn, simulate
from topostream.plugin_api.registry import installed
from topostream.testing import check_plugin

RELEASED = Path(__file__).parent / "released"
THEN = set((RELEASED / "interface.txt").read_text(encoding="utf-8").splitlines())


@pytest.fixture(scope="module")
def now():
    return interface(entry.plugin for entry in installed().entries)


def released_plugin(stage):
    (plugin,) = runpy.run_path(str(RELEASED / f"{stage}.py"))[f"topostream_{stage}s"]()
    return plugin()


def test_every_name_parameter_and_flag_is_still_there(now):
    assert sorted(line for line in THEN - now if line.replace(" required", "") not in now) == []


def test_nothing_old_has_gained_a_required_part(now):
    owners = {line: line.partition("(")[0] if "(" in line else line.rpartition(".")[0] for line in now - THEN}
    assert sorted(line for line, owner in owners.items() if "required" in line and owner in THEN) == []


@pytest.mark.parametrize("stage", ["source", "estimator", "decomposer", "resolver", "sink"])
def test_a_plugin_from_the_released_template_passes_its_checks(stage):
    check_plugin(released_plugin(stage))


@pytest.mark.parametrize("stage", ["estimator", "resolver"])
def test_a_plugin_from_the_released_template_learns(stage):
    rooms = simulate.thermal(5)
    assert learn(rooms.table(20_000), compare=rooms.truth(), **{stage: released_plugin(stage)}).comparison.f1 > 0.8
