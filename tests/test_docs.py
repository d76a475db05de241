"""The manual's specs, commands and Python are run as they stand, a page at a time.

A `yaml` block that begins with `# NAME.yaml` is saved under that name, and one that names a model
is checked. `sh` and `python` blocks are run. `console` blocks, which need other software, are not.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import popsim
from popsim.formats.yaml.document import parse_document

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
SLOW = dict.fromkeys(["gallery.md", "plots.md"], pytest.mark.slow)
BLOCK = re.compile(r"^```(yaml|sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def blocks(page):
    return BLOCK.findall(page.read_text("utf-8"))


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=SLOW.get(page.name, ()))
        for page in PAGES
        if blocks(page)
    ],
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    for folder in ("configs", "docs"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    for language, text in blocks(page):
        if language == "yaml":
            if named := re.match(r"# (\S+\.yaml)\b", text):
                Path(named[1]).write_text(text, "utf-8")
            if "model" in (data := parse_document(text, page.name).data):
                popsim.load(data)
        else:
            runner = ["bash", "-euo", "pipefail"] if language == "sh" else [sys.executable]
            done = subprocess.run([*runner, "-c", text], capture_output=True, text=True)
            assert done.returncode == 0, f"{text}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(
        r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8")
    ):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
