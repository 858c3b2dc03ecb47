"""Runs the examples of each page, in order and in an empty folder, and those of the docstrings. Checks the links."""

import contextlib
import doctest
import os
import re
import signal
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from support import warm_start

ROOT = Path(__file__).parent.parent
EXAMPLE = re.compile(r"^```(sh|python)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if EXAMPLE.search(page.read_text())]
SETTING_UP = re.compile(r"^(git clone|cd topostream|make|(source|\.) \S*activate|\S*pip3? install)\b.*$", re.MULTILINE)
"""Lines that fetch, install or test the project, which has been done by now."""


def script_of(page):
    """One Python program, so that a page's Python examples share their names. Errors give the page's line."""
    text, steps = page.read_text(), ["import subprocess", "names = {'__name__': '__main__'}"]
    for example in EXAMPLE.finditer(text):
        code = "\n" * text.count("\n", 0, example.start(2)) + example[2]
        if example[1] == "python":
            steps.append(f"exec(compile({code!r}, {str(page)!r}, 'exec'), names)")
        else:
            command = ["bash", "-e", "-o", "pipefail", "-c", SETTING_UP.sub("", code), page.name]
            steps.append(
                f"if code := subprocess.call({command!r}): raise SystemExit({example[2]!r} + f'gave {{code}}')"
            )
    return "\n".join(steps)


def run_examples(page, folder):
    """The exit code, and all that was printed. The README's examples start cold, just as a user's do."""
    (work := folder / "work").mkdir()
    (work / ".venv").symlink_to(sys.prefix)
    scripts = warm_start.INSTALLED if page.name == "README.md" else warm_start.scripts()
    path = os.pathsep.join([str(scripts), os.environ["PATH"]])
    with (folder / "output").open("w") as output:
        process = subprocess.Popen(
            [scripts / "python", "-c", script_of(page)],
            cwd=work,
            env=os.environ | {"PATH": path, "MPLBACKEND": "agg"},
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    try:
        return process.wait(timeout=280), (folder / "output").read_text()
    finally:
        # An example may leave a server running.
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    code, output = run_examples(page, tmp_path)
    assert code == 0, output[-4000:]


@pytest.mark.parametrize("broken", ["```sh\nfalse | cat\ntrue\n```", "```python\nassert open('a').read() == name\n```"])
def test_a_broken_example_is_noticed(tmp_path, broken):
    (page := tmp_path / "page.md").write_text(
        f"```sh\necho > a\n```\n```python\nname = 'b'\nprint('so far')\n```\n{broken}"
    )
    code, output = run_examples(page, tmp_path)
    assert code != 0
    assert "so far" in output


def modules_with_examples():
    for root in ROOT / "framework", ROOT / "plugins":
        for path in sorted(root.glob("topostream*/**/*.py")):
            if ">>> " in path.read_text(encoding="utf-8"):
                yield ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__")


@pytest.mark.parametrize("module", list(modules_with_examples()))
def test_the_docstrings_examples_run(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(import_module(module), optionflags=doctest.ELLIPSIS)
    assert attempted
    assert not failed


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere():
    broken = []
    for page in ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("deployments/*.md"):
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors_of(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert broken == []
