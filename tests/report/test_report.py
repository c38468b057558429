import html
import json
import os
import re
import shutil
import subprocess

import pandas as pd
import pytest

from fcml.cli import main

HOSTILE = "<script>alert(1)</script>$\\x$"
# Added to a copy of the page, to report on it from inside the browser.
PROBE = """<script>addEventListener("load", () => { document.title = JSON.stringify({
  images: [...document.images].map(image => image.naturalWidth),
  overflow: document.documentElement.scrollWidth - document.documentElement.clientWidth,
  requests: performance.getEntriesByType("resource").map(entry => entry.name),
  scripts: document.scripts.length }) })</script>"""


@pytest.fixture(scope="module", params=["evaluate", "compare"])
def out(request, resting_table, tmp_path_factory):
    folder, table = tmp_path_factory.mktemp("report"), pd.read_csv(resting_table)
    table["file"] = [resting_table.parent / name for name in table["file"]]
    table.loc[:2, "subject"], table.loc[2, "group"] = ["=1+1", "<img src=x>", "<b>"], "n/a"
    table.replace("AD", HOSTILE).to_csv(folder / "cohort.csv", index=False)
    extra = (
        ["--cv", "2x4", "--permutations", "3", "--set", "evaluation.curves=people,epochs,columns"]
        if request.param == "evaluate"
        else []
    )
    assert (
        main(
            [
                request.param,
                str(folder / "cohort.csv"),
                "--label",
                "group",
                "--recipe",
                "coherence-pca",
                "--out",
                str(folder),
                *extra,
            ]
        )
        == 0
    )
    return folder


def test_users_text_stays_text_and_nothing_is_fetched(out):
    page = (out / "report.html").read_text("utf-8")
    assert html.escape(HOSTILE) in page
    assert not re.search("<script|<b>|<link|https?:|@import|url\\(", page)
    assert all(source.startswith('"data:image/') for source in re.findall(r"<img src=(\S+)", page))
    for words in ("simulated", "no medical device", "Demographics", "with no group", "Epochs of 1 s", "recipe.toml"):
        assert words in page
    if (out / "predictions.csv").exists():
        assert "'=1+1" in set(pd.read_csv(out / "predictions.csv")["subject"])
        assert page.count("<figure") == 16


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not on the PATH")
@pytest.mark.parametrize("width", [500, 1400])
def test_it_loads_in_a_browser(out, tmp_path, width):
    # Without its policy the page may run scripts and make requests, so this shows that it holds none.
    page = re.sub(r'<meta http-equiv="Content-Security-Policy"[^>]*>', "", (out / "report.html").read_text("utf-8"))
    (tmp_path / "page.html").write_text(page + PROBE, "utf-8")
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
    ]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    flags += [f"--user-data-dir={tmp_path / 'profile'}", f"--window-size={width},900", "--dump-dom"]
    dom = subprocess.run(
        ["chromium", *flags, (tmp_path / "page.html").as_uri()], capture_output=True, text=True, timeout=120
    ).stdout
    found = json.loads(html.unescape(re.search("<title>(.*?)</title>", dom)[1]))
    assert len(found["images"]) >= 10
    assert all(found["images"])
    assert (found["overflow"], found["requests"], found["scripts"]) == (0, [], 1)
