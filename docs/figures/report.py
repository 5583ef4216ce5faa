"""Take the README's picture of a report. It needs Chromium on the PATH."""

import os
import subprocess
import tempfile
from pathlib import Path

import skcapture as sk

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--hide-scrollbars",
    "--window-size=860,815",
]

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder) / "report.html"
        sk.report(sk.datasets.load_deer_mice(), reliability=0.9).save(page)
        # Chromium will not start as root with its sandbox.
        as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
        picture = Path(__file__).resolve().with_suffix(".png")
        paths = [f"--user-data-dir={folder}/profile", f"--screenshot={picture}", page.as_uri()]
        subprocess.run(["chromium", *FLAGS, *as_root, *paths], check=True, capture_output=True)
