"""The README's and the guide's code runs, and prints what they show."""

import re
import runpy
import shlex
from contextlib import nullcontext
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import skcapture as sk
from skcapture.cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\S*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def run_block(language, code, namespace):
    if language == "python":
        # A block may warn only if its comment tells the reader so.
        says_so = re.search(r"# .*\bwarns that", code)
        with pytest.warns(sk.UnstableEstimateWarning) if says_so else nullcontext():
            exec(compile(code, "<page>", "exec"), namespace)
    for line in code.splitlines() if language == "sh" else ():
        program, *arguments = shlex.split(line, comments=True)
        if program == "skcapture":
            assert main(arguments) == 0
        else:  # these cannot run inside a test, so the CI script runs them
            assert shlex.join([program, *arguments]) in (ROOT / ".ci" / "run").read_text()


def trimmed(text):
    return [line.rstrip() for line in text.strip("\n").splitlines()]


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    text, namespace, printed = page.read_text(encoding="utf-8"), {"__name__": "page"}, ""
    for language, code in BLOCK.findall(text):
        assert language in ("python", "sh", "text", "{toctree}", "{eval-rst}")
        if language == "text" and printed:
            assert trimmed(code) == trimmed(printed)
        run_block(language, code, namespace)
        printed = capsys.readouterr().out
    plt.close("all")
    for link in re.findall(r"\]\((?!http)([^)#]+)", BLOCK.sub("", text)):
        assert (page.parent / link).exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_maths_survives_githubs_markdown(page):
    """GitHub reads a page as Markdown first, and then looks for maths in what is left."""
    prose = re.sub(r"`[^`]*`", "code", BLOCK.sub("", page.read_text(encoding="utf-8")))
    maths = re.compile(
        r"(?<=\n\n)\$\$\n.+\n\$\$(?=\n\n|\n\Z)|(?<=[\s(])\$(?! )[^$\n]+(?<! )\$(?!\w)"
    )
    assert "$" not in maths.sub("", prose), "put $$ on lines of its own, and a space before $"
    for formula in maths.findall(prose):
        # Markdown takes these as escapes, emphasis or HTML, and GitHub refuses the macro.
        assert not re.search(r"\\[^a-zA-Z]|[*<>]|\\operatorname", formula), formula
        assert formula.startswith("$$") or not re.search(r"\W_", formula), formula


def test_every_cited_work_is_in_the_bibliography():
    bibliography = ROOT / "docs" / "bibliography.md"
    entries = bibliography.read_text(encoding="utf-8").split("\n- ")
    citation = re.compile(r"\b([A-Z]\w+)(?:'s|\s+and\s+others'?)?\s+\(?((?:19|20)\d\d)[);]")
    for path in {*PAGES, *(ROOT / "skcapture").rglob("*.py")} - {bibliography}:
        for name, year in citation.findall(path.read_text(encoding="utf-8")):
            assert any(name in entry and f"({year})" in entry for entry in entries), (path, name)


def test_every_public_name_is_in_the_api():
    listed = set((ROOT / "docs" / "api.md").read_text().split())
    modules = ["base", "datasets", "diagnostics", "io", "plotting"]
    public = {name for module in modules for name in getattr(sk, module).__all__}
    assert public | set(sk.__all__) - set(modules) <= listed


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skcapture.UnstableEstimateWarning")
def test_the_example_that_the_site_does_not_run(real_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SKCAPTURE_DATA", str(real_data))
    names = runpy.run_path(str(ROOT / "examples" / "gallery" / "real_harvest_mice.py"))
    assert names["fit"].population_size_ > 1.5 * names["table"]["population_size"].iloc[0]
    assert (tmp_path / "harvest_mice.html").exists()
