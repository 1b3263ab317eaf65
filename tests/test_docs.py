"""The examples in the docs run, and their links lead somewhere.

A block with a title is written to that file. Other `sh` and `python` blocks are run, in order,
and those marked `fails` must be refused. An `output` block holds lines that the last one printed.
"""

import os
import re
import shutil
import sys
from pathlib import Path

import pytest

from support import RACNET, ROOT, started

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+)"| (fails))?\n((?s:.*?))^```$', re.MULTILINE)
PLAIN_CALL = re.compile(r"racnet [\w ./:=,-]+")
RUNNERS = {"sh": ("bash", "-ec"), "python": (sys.executable, "-c")}


def has_examples(page):
    return any(language in RUNNERS for language, *_ in BLOCK.findall(page.read_text()))


def commands_of(page, language, code):
    """Plain calls of racnet need no shell, and so can be preloaded. A newcomer's pages get one."""
    lines = code.replace("\\\n", "").splitlines()
    if page.stem in ("README", "tutorial") or not all(map(PLAIN_CALL.fullmatch, lines)):
        return [(*RUNNERS[language], code)]
    return [(RACNET, *line.split()[1:]) for line in lines]


@pytest.mark.parametrize("page", [*filter(has_examples, PAGES)], ids=lambda page: page.name)
def test_the_examples_run(page, monkeypatch):
    shutil.copytree(ROOT / "examples", "examples")
    monkeypatch.setenv("PATH", str(Path(RACNET).parent), prepend=os.pathsep)
    printed = ""
    for language, title, fails, code in BLOCK.findall(page.read_text()):
        if title:
            Path(title).write_text(code)
        elif language in RUNNERS:
            printed = ""
            for command in commands_of(page, language, code):
                with started(*command) as process:
                    output, errors = process.communicate(timeout=240)
                assert process.returncode == (2 if fails else 0), f"{code}\n{errors}"
                assert fails or "racnet: " not in errors, "a command in the background failed"
                printed += " ".join((output + errors).split())
        elif language == "output":
            for line in code.splitlines():
                assert " ".join(line.split()) in printed


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
