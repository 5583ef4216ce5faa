"""The report, the comparison's table in a notebook, and the progress bars."""

import re
import shlex

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import skcapture as sk
from skcapture.cli import main
from skcapture.cli._flags import in_flags
from skcapture.comparison._fitting import FitSettings
from skcapture.data._validate import read_study
from skcapture.datasets import make_study
from skcapture.reporting._bodies import Analysis, one_study
from skcapture.reporting._source import Source
from skcapture.utils import _progress
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Argument, Effect
from tests.averaging.small_studies import KINDS, draw
from tests.reporting.parsing import Parsed, answer_box, code_block

HOSTILE = '<script>alert("$x$")</script>'
FRAME = make_study(150, coef=[], n_occasions=3, intercept=0, random_state=0).frame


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
def test_a_file_s_findings_are_reconciled_with_the_fit_s_and_worded_for_the_reader(monkeypatch):
    too_low = Finding("One: ", Effect("the size is too low"), ".", code="one", direction="low")
    too_high = Finding(
        Effect("the size is too high"), "; see ", Argument("drop"), code="two", direction="high"
    )
    monkeypatch.setattr(sk.ModelAverage, "_review", lambda self, estimate: [too_low])
    analysis = Analysis(
        by=[],
        is_pooled=False,
        error={},
        settings=FitSettings(level=0.95, n_jobs=None, random_state=0, progress=False),
        source=Source("", findings=[too_high], wording=in_flags),
    )
    text = Parsed("".join(one_study(read_study(FRAME), analysis, None).parts)).text
    assert text.count("off either way") == 2
    assert "see --drop" in text


def printed_by(code, capsys):
    capsys.readouterr()
    exec(code, {})
    return capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        "mice.csv --min-chance 0.3 --level 0.9",
        "mice.csv --by sex --area 2",
        "mice.inp --covariates mass --with-error mass --error-variance 0.5",
    ],
)
def test_both_blocks_run_and_give_the_same_numbers(options, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    mice = sk.datasets.load_deer_mice()
    mice.to_csv("mice.csv", index=False)
    histories = mice.filter(like="capture").astype(str).sum(axis=1)
    records = [
        f"{history} 1 {mass};" for history, mass in zip(histories, mice["weight[1]"], strict=True)
    ]
    (tmp_path / "mice.inp").write_text("\n".join(records))
    assert main(["report", *options.split(), "-o", "out.html"]) == 0
    first = capsys.readouterr().out
    page = (tmp_path / "out.html").read_text(encoding="utf-8")

    assert main(shlex.split(code_block(page, "command"))[1:]) == 0
    assert capsys.readouterr().out == first
    assert first.splitlines()[:2] == printed_by(code_block(page, "python"), capsys).splitlines()[:2]


def test_data_from_no_file_are_reproduced_once_saved_as_the_block_says(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    page = sk.report(FRAME, area=np.float64(2))
    code = code_block(page.html, "python")
    exec(re.search(r"#\s+(frame\.to_csv.*)", code)[1], {"frame": FRAME})
    assert printed_by(code, capsys).strip() == str(page)


def test_a_reviewer_is_told_the_design_the_error_and_the_parameters(capsys):
    mice = sk.datasets.load_deer_mice()
    page = sk.report(mice, error_variance=1.5, level=0.9)
    text = Parsed(page.html).text
    methods = text[text.index("\nMethods\n") :]
    assert "38 animals caught on 6 occasions" in methods
    for place in (methods, answer_box(page.html)):
        assert "'weight' has a variance of 1.5 for one reading" in place
    for term in ("Mbh and so on", "\nJoint\n", "\nShare of the upper tail\n"):
        assert term in methods
    best = sk.ModelAverage(error_variance=1.5).fit(mice).best_estimator_
    shown = re.search(r"\nweight\n(.*)\n", text[text.index("Coefficient\n") :])[1]
    assert float(shown) == pytest.approx(best.coef_table().loc["weight", "coef"], abs=0.01)
    assert "At least once in the study" in text
    assert "95%" not in text[: text.index("Single methods compared")]
    assert text.count("\nWeight\n") == 2  # the heading of one table, and the key
    assert printed_by(code_block(page.html, "python"), capsys).strip() == str(page)


def test_a_register_is_said_to_be_one_beside_the_answer_and_large_figures_are_rounded():
    counts = np.repeat([1, 2, 3, 4], [16450, 1830, 370, 130])
    page = sk.report(counts).html
    assert "read as a register" in answer_box(page)
    assert re.match(r"\d+,\d00 ", answer_box(page))
    text = Parsed(page).text
    assert not re.search(r"\de[+-]\d|\d,\d{3}\.\d", text[: text.index("To reproduce")])
    footnotes = re.findall("<li>(.*?)</li>", page[page.index('<ol class="footnotes">') :])
    assert len(footnotes) == len(set(footnotes))


def test_the_command_says_so_and_fails_when_there_is_no_estimate(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "few.csv").write_text("ch\n100\n010\n001\n001\n")
    assert main(["report", "few.csv", "-o", "out.html"]) == 1
    assert "At least" in capsys.readouterr().out
    assert (tmp_path / "out.html").exists()


def test_a_comparison_exports_as_it_reads(tmp_path):
    name = "a_b & 5% | c"
    table = sk.compare({name: sk.Huggins(), "no": sk.ConditionalScore()}, FRAME)
    size = f"{table.loc[name, 'population_size']:.1f}"
    latex, markdown = table.to_latex(), table.to_markdown()
    assert rf"a\_b \& 5\% \textbar{{}} c & {size} &" in latex
    assert rf"| a\_b \& 5% \| c | {size} |" in markdown
    for text in (latex, markdown):
        assert not re.search(r"\.\d{3}|nan|NaN", text)
        assert table.loc["no", "message"] not in text
    table.to_latex(tmp_path / "table.tex")
    assert (tmp_path / "table.tex").read_text(encoding="utf-8") == latex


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


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skcapture.UnstableEstimateWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_any_small_study_gets_a_page_with_no_raw_number(kind, times_as_many):
    for number in range(times_as_many):
        frame, _ = draw(kind, np.random.default_rng([KINDS.index(kind), number]))
        arguments = {"area": 3}
        if number % 2:
            frame = pd.concat([frame.assign(year=2021), frame.assign(year=2022)], ignore_index=True)
            arguments |= {"by": "year", "pooled": number % 4 == 1}
        text = Parsed(sk.report(frame, **arguments).html).text
        assert not re.search(r"\b(nan|inf)\b|\de[+-]\d", text[: text.index("To reproduce")]), number
