"""What can be checked of deployments/ without a container engine or a running systemd."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from support.server import ServerProcess
from topostream import Settings, simulate
from topostream.engine.pipeline import Pipeline
from topostream.plugin_api.registry import installed
from topostream.server.settings import load_configuration

FOLDER = Path(__file__).parents[1] / "deployments"
DOCKERFILE = (FOLDER / "Dockerfile").read_text()
TOKEN = {"TOPOSTREAM_TOKEN": "secret"}


def check_with(tool, *arguments, **options):
    if not shutil.which(tool):
        pytest.skip(f"{tool} is not installed")
    done = subprocess.run([tool, *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def test_systemd_accepts_the_unit(tmp_path):
    unit = (FOLDER / "topostream.service").read_text().replace("#LoadCredential", "LoadCredential")
    (tmp_path / "topostream.service").write_text(unit.replace("/opt/topostream/bin/topostream", sys.executable))
    # A misspelt directive is only a warning.
    assert "topostream.service" not in check_with("systemd-analyze", "verify", tmp_path / "topostream.service").stderr


def test_prometheus_accepts_its_configuration_and_each_alert_fires_when_it_should():
    check_with("promtool", "check", "config", "--syntax-only", "prometheus.yml", cwd=FOLDER / "prometheus")
    check_with("promtool", "test", "rules", "alerts.test.yml", cwd=FOLDER / "prometheus")
    alerts, tests = ((FOLDER / "prometheus" / name).read_text() for name in ("alerts.yml", "alerts.test.yml"))
    assert set(re.findall(r"alert: (\w+)", alerts)) == set(re.findall(r"alertname: (\w+)", tests))


@pytest.mark.parametrize("with_examples", [False, True])
def test_the_configuration_loads(tmp_path, with_examples):
    text, path = (FOLDER / "topostream.toml").read_text(), tmp_path / "topostream.toml"
    path.write_text(re.sub(r"(?m)^# (?=\w+ = )", "", text) if with_examples else text)
    server, plans = load_configuration(path, Settings.load(path), {})
    Pipeline.build(plans["grid"].settings)
    assert plans["grid"].table.source[0].startswith("c37118://")
    assert len([installed().sink_for(target, {}) for target in server.outputs]) == 2 * with_examples


def test_the_image_copies_files_that_exist_and_does_not_run_as_root():
    allowed = re.findall(r"(?m)^!(.+)", (FOLDER / "Dockerfile.dockerignore").read_text())
    copied = [source for line in re.findall(r"(?m)^COPY (?!--)(.+)", DOCKERFILE) for source in line.split()[:-1]]
    assert copied == allowed
    assert all((FOLDER.parent / source).exists() for source in copied)
    assert re.search(r"(?m)^USER [1-9]", DOCKERFILE)


def test_the_composed_commands_work_together(tmp_path, cli):
    """The compose file's own commands, with loopback for its network and a temporary folder for its volumes."""
    services = yaml.safe_load((FOLDER / "compose.yaml").read_text())["services"]
    serve = services["server"]["command"].replace("0.0.0.0", "127.0.0.1").replace("/var/lib/topostream", str(tmp_path))
    health_check = [sys.executable, *json.loads(re.search(r"HEALTHCHECK.*\n\s*CMD (.*)", DOCKERFILE)[1])[1:]]
    with ServerProcess(*shlex.split(serve)[1:], "--resolver", "real", env=TOKEN) as server:
        environment = os.environ | TOKEN | {"HEALTH_URL": f"{server.http_url}/healthz"}
        feed = services["feed"]["command"][0].replace("/tmp", str(tmp_path))
        feed = feed.replace("grpc://server:8815", server.flight_url).replace("--speed 1", "--speed max")
        for line in feed.replace("--samples 1h", "--samples 4min").splitlines():
            done = cli(*shlex.split(line.partition("topostream ")[2]), env=environment)
            assert done.returncode == 0, done.stderr
        assert server.topology("grid")["edges"]
        assert subprocess.run(health_check, env=environment).returncode == 0
    assert subprocess.run(health_check, env=environment, capture_output=True).returncode == 1


def test_alerts_name_only_series_that_the_server_exports():
    with ServerProcess("--resolver", "real") as server:
        server.put("grid", simulate.thermal(4).table(500))
        exported = server.get("/metrics")[1]
    used = re.findall(r'(topostream_\w+)(?:\{(\w+)!?=("\w+")\})?', (FOLDER / "prometheus" / "alerts.yml").read_text())
    assert len(used) > 5
    for metric, label, value in used:
        assert re.search(rf"(?m)^{metric}\{{.*{label and f'{label}={value}'}", exported), metric


def test_no_documented_compose_run_rescales_the_dask_cluster():
    pages = [FOLDER / "dask" / "compose.yaml", FOLDER / "README.md", *(FOLDER.parent / "docs").glob("*.md")]
    commands = [line for page in pages for line in re.findall(r"docker compose .*\brun -.*", page.read_text())]
    assert commands
    assert all("--no-deps" in command for command in commands)
