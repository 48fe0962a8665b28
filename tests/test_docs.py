"""The manual's examples run, its links resolve, and it names every key."""

import doctest
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support import ENVIRONMENT, ROOT, write

import hallmpi.api
from hallmpi.config import read_job
from hallmpi.config.job import homes_of_keys

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    """Yield the name under which the page saves each block, its language and its text."""
    pattern = r"(?:Save this as `(\S+)`:\n\n)?^```(\w+)\n(.*?)^```"
    yield from re.findall(pattern, page.read_text(encoding="utf-8"), re.S | re.M)


def test_every_example_runs(folder):
    env = ENVIRONMENT | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{ENVIRONMENT['PATH']}"}
    for page in dict.fromkeys([ROOT / "docs/tutorial.md", *PAGES]):
        for name, language, text in blocks(page):
            if language == "toml":
                assert read_job(Path(write(name or "example.toml", text))).entries()
            elif language == "sh":
                subprocess.run(["bash", "-ec", text], env=env, check=True)
            elif language == "python":
                exec(text, {})
    assert (folder / "plots/cooling-transport.png").exists()
    assert (folder / "plots/warming.png").exists() and (folder / "plots/synthetic_fit.pdf").exists()
    assert (folder / "plots/scan1-data.png").exists() and (folder / "plots/hall_fit.pdf").exists()
    assert doctest.testmod(hallmpi.api) == (0, 1)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    def anchors(path):
        headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
        return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}

    for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists() and (not anchor or anchor in anchors(path)), (target, anchor)


def test_the_input_reference_names_every_key():
    text = (ROOT / "docs/input.md").read_text(encoding="utf-8")
    assert [key for key in homes_of_keys() if f"`{key}`" not in text and key not in ("title", "output")] == []
