"""The report, the comparison's table in a notebook, and the progress bars."""

import re
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import skcapture as sk
from skcapture.cli import main
from skcapture.cli._flags import in_flags
from skcapture.comparison._answer import Answer
from skcapture.data._validate import read_study
from skcapture.datasets import make_study
from skcapture.reporting._report import _one_study
from skcapture.reporting._source import Source
from skcapture.utils import _progress
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Argument, Effect

HOSTILE = '<script>alert("$x$")</script>'
FRAME = make_study(150, coef=[], n_occasions=3, intercept=0, random_state=0).frame


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data + "\n"


def test_the_answer_comes_first_and_the_page_stands_alone(tmp_path):
    frame = make_study(150, n_occasions=3, intercept=0, p_reading=0.8, random_state=0).frame
    page, figures = sk.report(frame, level=0.9), plt.get_fignums()
    page.save(tmp_path / "page.html")
    parsed = Parsed((tmp_path / "page.html").read_text(encoding="utf-8"))
    size = f"{sk.ModelAverage().fit(frame).population_size_:,.0f} animals"
    order = [
        size,
        "90% interval",
        "Findings",
        "Error corrected",
        "as they were read",
        "Fletcher",
        "level=0.9",
    ]
    places = [parsed.text.index(text) for text in order]
    assert places == sorted(places)
    assert len(parsed.links) == 5
    assert all(link.startswith("data:image/") for link in parsed.links)
    assert page._repr_html_() in page.html
    assert plt.get_fignums() == figures


@pytest.mark.slow
def test_users_text_stays_text_and_each_study_is_covered():
    frame = FRAME.assign(**{HOSTILE: np.where(FRAME.index % 2, HOSTILE, "b")})
    frame["<b>"] = frame.filter(like="capture").sum(axis=1) + np.random.default_rng(0).normal(
        size=len(frame)
    )
    frame.loc[frame.index[frame.filter(like="capture").sum(axis=1) == 1][:6], HOSTILE] = "thin"
    parsed = Parsed(sk.report(frame, by=HOSTILE, title=HOSTILE).html)
    assert not parsed.tags & {"script", "b"}
    assert HOSTILE in parsed.text
    assert parsed.text.count("What the corrections changed") == 3
    assert "At least" in parsed.text


@pytest.mark.slow
def test_the_command_gives_the_same_page_each_time(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("my file.csv", index=False)
    pages = []
    for _ in range(2):
        assert main(["report", "my file.csv", "-o", "out.html"]) == 0
        pages.append((tmp_path / "out.html").read_bytes())
    assert pages[0] == pages[1]
    assert "skcapture report 'my file.csv' -o out.html" in Parsed(pages[0].decode()).text
    assert main(["report", "my file.csv", "-o", "my file.csv"]) == 2
    assert "overwrite" in capsys.readouterr().err


@pytest.mark.slow
def test_a_file_s_findings_are_reconciled_with_the_fit_s_and_worded_for_the_reader():
    too_low = Finding("One: ", Effect("the size is too low"), ".", code="one", direction="low")
    too_high = Finding(
        Effect("the size is too high"), "; see ", Argument("drop"), code="two", direction="high"
    )
    answer = Answer.of(read_study(FRAME), {}, 0.95, 0)
    answer.average.result.findings_ = [too_low]
    source = Source("", findings=[too_high], wording=in_flags)
    text = Parsed("".join(_one_study(answer, source))).text
    assert text.count("off either way") == 2
    assert "see --drop" in text


def test_a_comparison_reads_as_a_table_and_stays_a_data_frame():
    table = sk.compare(
        {HOSTILE: sk.Huggins(), "Mt": sk.Huggins(time=True), "no": sk.ConditionalScore()}, FRAME
    )
    parsed = Parsed(table.sort_values("se")._repr_html_())
    assert isinstance(table, pd.DataFrame)
    assert "script" not in parsed.tags
    assert table.loc["no", "message"] in parsed.text
    assert not re.search(r"\.\d{3}|\bNone\b|\b(nan|NaN)\b", parsed.text)
    assert type(table[["se"]]) is pd.DataFrame
    assert "True" in table.isna()._repr_html_()


def test_no_bar_is_written_to_a_log(monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_SECONDS_BEFORE", 0)
    sk.Bootstrap(sk.Huggins(), n_resamples=100).fit(FRAME)
    assert capsys.readouterr() == ("", "")


@pytest.mark.slow
def test_in_a_kernel_a_bar_shows_and_leaves_nothing():
    import nbclient
    import nbformat

    code = (
        "import time\nfrom skcapture.utils import _progress\n_progress._SECONDS_BEFORE = 0\n"
        "with _progress.progress_bar(2, 'Fits') as bar:\n    time.sleep(0.2)\n    bar.update(1)"
    )
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    nbclient.NotebookClient(notebook).execute()
    (output,) = notebook.cells[0].outputs
    assert not any(output["data"].values())
