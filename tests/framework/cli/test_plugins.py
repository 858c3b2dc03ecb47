import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest

from support import warm_start
from topostream import InputError, simulate, theory
from topostream.scaffold import write_package

STAGES = ("source", "estimator", "decomposer", "resolver", "detector", "sink")
CHAIN = 0.4 * np.eye(5) + 0.25 * (np.eye(5, k=1) + np.eye(5, k=-1))
NETWORK = simulate.Simulation(theory.Network(CHAIN, names=list("abcde")))


def environment_with(site):
    return os.environ | {"PYTHONPATH": str(site)}


@pytest.fixture(scope="module")
def kit(tmp_path_factory, cli):
    """A folder with a new package for each stage, all installed into its ``site``."""
    folder = tmp_path_factory.mktemp("kit")
    for stage in STAGES:
        assert "pip install" in cli("plugins", "new", f"my-{stage}", "--stage", stage, cwd=folder).stdout
    pip = [sys.executable, "-m", "pip", "install", "--no-index", "--no-build-isolation"]
    packages = [f"./my-{stage}" for stage in STAGES]
    # With no index, this succeeds only if what is installed satisfies the dependencies.
    subprocess.run([*pip, "--dry-run", packages[0]], cwd=folder, check=True)
    subprocess.run([*pip, "--no-deps", "--target", "site", *packages], cwd=folder, check=True)
    return folder


@pytest.fixture
def with_kit(kit, cli):
    return lambda *arguments: cli(*arguments, cwd=kit, env=environment_with(kit / "site"))


@pytest.fixture
def with_module(tmp_path, cli):
    """Runs the command with one more distribution, whose entry point is ``code``."""

    def run(code, *arguments):
        (info := tmp_path / "acme-1.0.dist-info").mkdir(exist_ok=True)
        (info / "METADATA").write_text("Metadata-Version: 2.1\nName: acme\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text("[topostream]\nfaulty = acme\n")
        (tmp_path / "acme.py").write_text(code)
        return cli(*arguments, env=environment_with(tmp_path))

    return run


def test_the_list_gives_name_stage_and_distribution(with_kit):
    rows = [line.split()[:3] for line in with_kit("plugins").stdout.splitlines()]
    assert ["welch", "estimator", "topostream"] in rows
    for stage in STAGES:
        assert [f"my-{stage}", stage, f"topostream-my-{stage}"] in rows


@pytest.mark.parametrize("stage", STAGES)
def test_a_new_package_passes_its_own_tests(kit, stage):
    command = [warm_start.python(), "-m", "pytest", "--disable-plugin-autoload"]
    result = subprocess.run(command, cwd=kit / f"my-{stage}", capture_output=True, text=True)
    assert result.returncode == 0, result.stdout


def test_new_plugins_learn_a_network_together(kit, with_kit):
    table = NETWORK.table(20_000)
    np.savetxt(
        kit / "chain.my-source", np.column_stack(table.columns), header=" ".join(table.column_names), comments=""
    )
    chosen = [word for stage in STAGES[1:4] for word in (f"--{stage}", f"my-{stage}")]
    result = with_kit("learn", "chain.my-source", *chosen, "-o", "graph.my-sink")
    assert result.returncode == 0, result.stderr
    written = re.findall(r"'(\w+)' -- '(\w+)'", (kit / "graph.my-sink").read_text())
    assert set(map(frozenset, written)) == NETWORK.truth().pairs


def test_check_names_each_check_and_takes_options(with_kit):
    passing = with_kit("plugins", "check", "my-resolver")
    assert (passing.returncode, passing.stdout.splitlines()[-1]) == (0, "9 passed, 0 failed, 0 skipped")
    failing = with_kit("plugins", "check", "my-resolver", "--set", "my-resolver.min_strength=1")
    assert failing.returncode == 1
    assert re.search(r"^FAILED +finds_plain_links", failing.stdout, re.MULTILINE)


def test_check_takes_an_example(kit, with_kit):
    assert with_kit("plugins", "check", "my-sink", "--example", "chosen.my-sink").returncode == 0
    assert (kit / "chosen.my-sink").exists()


def test_show_gives_each_option_with_its_default_and_meaning(with_kit):
    assert re.search(r"min_strength +0.1 +The least mean", with_kit("plugins", "show", "my-resolver").stdout)


def test_a_package_that_is_not_installed_yet_is_explained(kit, cli):
    result = cli("plugins", "check", "my-sink", cwd=kit)
    assert result.returncode == 2
    assert "pip install --editable ./my-sink" in result.stderr


def test_a_plugin_that_fails_to_import_is_reported_and_stops_nothing_else(with_module, tmp_path):
    code = "import no_such_library"
    listing = with_module(code, "plugins")
    assert listing.returncode == 0
    assert re.search(r"faulty \(acme\) +ModuleNotFoundError", listing.stdout)
    assert "no_such_library" in with_module(code, "plugins", "check", "faulty").stderr.splitlines()[-1]
    np.save(tmp_path / "rows.npy", np.random.default_rng(0).normal(size=(500, 3)))
    learned = with_module(code, "learn", tmp_path / "rows.npy", "--resolver", "real", "--json")
    assert json.loads(learned.stdout)["graph"]["status"] == "ok"
    assert "faulty (acme)" in learned.stderr


@pytest.mark.parametrize(
    ("name", "stage", "message"),
    [
        ("mine", "solver", "Did you mean 'resolver'"),
        ("../mine", "sink", "cannot be named"),
        ("welch", "sink", "already has a plugin"),
        ("plugins", "sink", "would hide"),
        ("taken", "sink", "File exists"),
    ],
)
def test_new_refuses_and_writes_nothing(tmp_path, name, stage, message):
    (tmp_path / "taken").mkdir()
    with pytest.raises(InputError, match=message):
        write_package(name, stage, tmp_path)
    assert list(tmp_path.rglob("*")) == [tmp_path / "taken"]
