"""The report as Chromium lays it out, at the widths of a desktop and of a phone."""

import html
import json
import os
import re
import shutil
import subprocess

import pandas as pd
import pytest

import skcapture as sk

pytestmark = pytest.mark.slow

WIDTHS = (1280, 375)
HEIGHT = 800
# The report allows no script, so an outer page holds it in frames and measures those.
MEASURE = """
function measure(frame) {
  const page = frame.contentDocument, root = page.documentElement;
  const all = selector => [...page.querySelectorAll(selector)];
  const result = {
    top_of_answer: page.querySelector(".answer .size, table").getBoundingClientRect().top,
    overflow: root.scrollWidth - root.clientWidth,
    folded_height: root.scrollHeight,
    dead_links: all("a").filter(a => !page.querySelector(a.getAttribute("href"))).length,
  };
  all("summary").forEach(summary => summary.click());
  result.open_overflow = root.scrollWidth - root.clientWidth;
  result.open_height = root.scrollHeight;
  result.image_widths = all("img").map(image => image.naturalWidth && image.clientWidth);
  return result;
}
onload = () => {
  const results = [...document.querySelectorAll("iframe")].map(measure);
  document.body.textContent = JSON.stringify(results);
};
"""


@pytest.fixture(scope="module")
def chromium():
    found = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if found is None:
        if os.environ.get("CI") == "true":
            pytest.fail("Chromium is not on the PATH")
        pytest.skip("Chromium is not on the PATH")
    return found


def layouts(chromium, page, folder):
    frames = "".join(
        f'<iframe width="{width}" height="{HEIGHT}" srcdoc="{html.escape(page.html)}"></iframe>'
        for width in WIDTHS
    )
    outer = folder / "outer.html"
    outer.write_text(f'<meta charset="utf-8"><script>{MEASURE}</script>{frames}', encoding="utf-8")
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--dump-dom",
    ]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # without which it will not start as root
    command = [chromium, *flags, f"--user-data-dir={folder / 'profile'}", outer.as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    return dict(zip(WIDTHS, json.loads(re.search("<body>(.*)</body>", shown)[1]), strict=True))


def assert_readable(layout, width):
    assert layout["top_of_answer"] < HEIGHT / 2
    assert layout["overflow"] == layout["open_overflow"] == layout["dead_links"] == 0
    assert layout["image_widths"]
    assert all(250 < image <= width for image in layout["image_widths"])


def test_one_study(chromium, tmp_path):
    page = sk.report(sk.datasets.load_deer_mice(), reliability=0.8)
    for width, layout in layouts(chromium, page, tmp_path).items():
        assert_readable(layout, width)


def test_several_studies_are_folded_until_they_are_opened(chromium, tmp_path):
    surveys = [
        sk.datasets.make_study(60, coef=[], random_state=year).frame.assign(year=year)
        for year in (2021, 2022)
    ]
    page = sk.report(pd.concat(surveys, ignore_index=True), by="year", area=1.5)
    for width, layout in layouts(chromium, page, tmp_path).items():
        assert_readable(layout, width)
        assert layout["open_height"] > 2 * layout["folded_height"]
