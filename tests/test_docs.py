"""The manual's specs, commands and Python are run as they stand, a page at a time.

A `yaml` block that begins with `# NAME.yaml` is saved under that name, and one that names a model
is checked. `sh` and `python` blocks are run. `console` blocks, which need other software, are not.
In a tutorial, each line of a `text` block must have been printed by the commands above it.
"""

import contextlib
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import popsim
from popsim.formats.yaml.document import parse_document

ROOT = Path(__file__).parents[1]
DATA = ROOT / "docs" / "tutorials" / "data"
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
SLOW = dict.fromkeys(["gallery.md", "plots.md"], pytest.mark.slow)
BLOCK = re.compile(r"^```(yaml|sh|python|text)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def blocks(page):
    return BLOCK.findall(page.read_text("utf-8"))


def label(page):
    return page.relative_to(ROOT).as_posix()


def on_a_terminal(words):
    """All that the command prints there, with each run of blanks as one space."""
    screen, terminal = os.openpty()
    printed = b""
    with subprocess.Popen(words, stdout=terminal, stderr=terminal) as process:
        os.close(terminal)
        with open(screen, "rb", buffering=0) as reading, contextlib.suppress(OSError):
            while more := reading.read(65536):  # Linux reports the end as an error
                printed += more
    assert process.returncode == 0, f"{words[-1]}\n{printed.decode()}"
    return " ".join(printed.decode().split())


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=SLOW.get(page.name, ())) for page in PAGES if blocks(page)],
    ids=label,
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    for folder in ("configs", "docs"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    shutil.copytree(DATA, tmp_path, dirs_exist_ok=True)
    printed = ""
    for language, text in blocks(page):
        if language == "yaml":
            if named := re.match(r"# (\S+\.yaml)\b", text):
                Path(named[1]).write_text(text, "utf-8")
            if "model" in (data := parse_document(text, page.name).data):
                popsim.load(data)
        elif language != "text":
            runner = ["bash", "-euo", "pipefail"] if language == "sh" else [sys.executable]
            printed = on_a_terminal([*runner, "-c", text])
        elif page.parent.name == "tutorials" or page.name == "README.md":
            assert [
                line for line in text.splitlines() if " ".join(line.split()) not in printed
            ] == []


@pytest.mark.parametrize("page", PAGES, ids=label)
def test_links_lead_somewhere_in_a_clone(page):
    """`make docs` checks them in the site, which has neither the README nor the same anchors."""
    for path, anchor in re.findall(
        r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8")
    ):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_generated_reference_is_up_to_date():
    for path, text in runpy.run_path(ROOT / "docs" / "generate.py")["pages"]().items():
        assert path.read_text("utf-8") == text, "Run make docs."


def test_the_tutorials_data_are_what_their_scripts_make(tmp_path, monkeypatch):
    import rasterio

    monkeypatch.chdir(tmp_path)
    for script in DATA.glob("*.py"):
        runpy.run_path(script)
    for name in ("survey.csv", "sightings.csv"):
        assert Path(name).read_text() == (DATA / name).read_text()
    for name in ("cover.tif", "zone.tif"):
        with rasterio.open(name) as made, rasterio.open(DATA / name) as kept:
            assert (made.read() == kept.read()).all()


def test_each_warning_is_listed():
    sources = "".join(path.read_text("utf-8") for path in (ROOT / "popsim").rglob("*.py"))
    raising = r"(?:Notice|warn|warn_all|unmeasured|NotAnalysableError)\(\s*\"(\w+)\""
    listed = set(re.findall(r"`(\w+)`", (ROOT / "docs/reference/warnings.md").read_text("utf-8")))
    assert len(codes := set(re.findall(raising, sources))) > 80
    assert codes - listed == set()
