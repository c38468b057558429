import errno
import json
import os
import shutil
from itertools import count, islice
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fcml import workflows
from fcml.datasets import simulate_resting
from fcml.report import _evaluation_page, write_run
from fcml.report._evaluation_page import metrics_text
from fcml.report._page import Picture
from fcml.workflows import _recipe_run


@pytest.fixture
def table(tmp_path, rng):
    frame = pd.DataFrame(rng.normal(size=(20, 3))).add_prefix("x").assign(group=np.repeat(["AD", "control"], 10))
    frame.to_csv(tmp_path / "t.csv", index=False)
    return tmp_path / "t.csv"


def test_an_interrupted_run_keeps_its_permutations_and_the_next_goes_on(table, tmp_path, fcml_says, monkeypatch):
    real, starts, out = _recipe_run.each_null_score, [], tmp_path / "out"

    def interrupted(experiment, wanted, done):
        starts.append(done)
        assert (out / "metrics.json").exists()
        yield from islice(real(experiment, wanted, done), 4)
        if done + 4 < wanted:
            raise KeyboardInterrupt

    options = {"label": "group", "cv": 2, "permutations": 7}
    expected = workflows.evaluate(table, no_cache=True, **options)
    monkeypatch.setattr(_recipe_run, "each_null_score", interrupted)
    command = "evaluate", table, *(f"--{key}={value}" for key, value in options.items()), "--out", out
    assert "balanced_accuracy" in fcml_says(*command, code=130)
    assert_allclose(pd.read_csv(out / "permutations.csv")["score"], expected.null_scores[:4])
    assert "stopped after 4 of 7" in (out / "report.html").read_text()
    said = fcml_says(*command)
    assert said.count("balanced_accuracy") == 1 and f"p = {expected.p_value:.3g} (7 permutations)" in said
    assert_allclose(pd.read_csv(out / "permutations.csv")["score"], expected.null_scores)

    # Other values, labels, settings or seeds are another experiment.
    frame, options = pd.read_csv(table), options | {"permutations": 1}
    workflows.evaluate(frame.assign(x0=frame["x0"][::-1].to_numpy()), **options)
    workflows.evaluate(frame.assign(group=np.tile(["AD", "control"], 10)), **options)
    workflows.evaluate(table, settings={"classifier.C": 5}, **options)
    workflows.evaluate(table, seed=1, **options)
    assert starts == [0, 4, 0, 0, 0, 0]


@pytest.mark.parametrize("recipes", [["band-power"], ["band-power", "coherence-pca"]])
def test_after_the_permutations_only_their_figure_is_drawn(table, tmp_path, monkeypatch, recipes):
    drawn = []

    def picture(draw, caption, *_, **__):
        drawn.append(caption)
        return Picture(f"{draw.func.__name__} of {draw.args[0].predictions['p_AD'].sum()}", caption, 1)

    monkeypatch.setattr(_evaluation_page, "picture", picture)
    options = {"label": "group", "cv": 2, "permutations": 1, "before_permutations": lambda _: drawn.clear()}
    workflows.evaluate(table, recipe=recipes, out=tmp_path / "out", **options).save(tmp_path / "anew")
    assert ["shuffled" in caption for caption in drawn[: len(recipes) + 1]] == [True] * len(recipes) + [False]
    found, expected = (
        {path.relative_to(folder): path.read_text() for path in folder.rglob("*.svg")}
        for folder in (tmp_path / "out", tmp_path / "anew")
    )
    assert found == expected and len(found) >= 5 * len(recipes)


def contents(folder):
    return {str(path.relative_to(folder)): path.read_text()[:3] for path in folder.rglob("*") if path.is_file()}


def test_two_runs_are_never_mixed_and_nothing_is_lost(tmp_path):
    (tmp_path / "tests.csv").write_text("own")
    assert write_run(tmp_path, {"report.html": "one", "a/x.csv": "one"}) is None
    assert write_run(tmp_path, {"report.html": "two", "a/x.csv": "two", "y.csv": "two"}) is None
    assert write_run(tmp_path, {"report.html": "new", "y.csv": "new"}) == tmp_path / "earlier-run-1"
    earlier = {f"earlier-run-1/{name}": "two" for name in ("report.html", "a/x.csv", "y.csv")}
    assert contents(tmp_path) == {"tests.csv": "own", "report.html": "new", "y.csv": "new"} | earlier
    assert not (tmp_path / "a").exists()


def test_a_full_disk_leaves_the_earlier_run_whole(tmp_path, monkeypatch):
    write_run(tmp_path, {"report.html": "one", "x.csv": "one", "z.csv": "one"})
    real = Path.write_text

    def until_full(path, text, **options):
        if text == "last":
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(path, text, **options)

    monkeypatch.setattr(Path, "write_text", until_full)
    with pytest.raises(OSError, match="No space"):
        write_run(tmp_path, {"report.html": "two", "x.csv": "two", "y.csv": "last"})
    assert contents(tmp_path) == dict.fromkeys(["report.html", "x.csv", "z.csv"], "one")


def test_a_table_is_not_written_under_a_pages_name(table, tmp_path, fcml_says):
    assert "--report DIR" in fcml_says("predict", "ad-control", table, "--out", tmp_path / "p.html", code=2)


def snapshot(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def refuse(patch, is_refused, error=None):
    """Make the system refuse to copy, replace or remove a file, as Windows does while a program has it open."""

    def guarded(real):
        def operation(*paths, **options):
            if any(is_refused(Path(path)) for path in paths if not Path(path).name.startswith(".")):
                raise error or PermissionError(errno.EACCES, "Access is denied", str(paths[0]))
            return real(*paths, **options)

        return operation

    for module, name in ((os, "replace"), (os, "unlink"), (shutil, "copy2")):
        patch.setattr(module, name, guarded(getattr(module, name)))


@pytest.mark.parametrize("error", [PermissionError(errno.EACCES, "Access is denied"), KeyboardInterrupt()])
def test_a_failure_at_any_step_changes_nothing(tmp_path, error):
    out, beside = tmp_path / "out", tmp_path / "table.csv"
    write_run(out, dict.fromkeys(["report.html", "x.csv", "old/y.csv", "gone.csv"], "one"), {beside: "one"})
    before = snapshot(tmp_path)
    for step in count():
        with pytest.MonkeyPatch.context() as patch:
            calls = count()
            refuse(patch, lambda _, step=step, calls=calls: next(calls) == step, error)
            try:
                write_run(out, dict.fromkeys(["report.html", "x.csv", "new/z.csv"], "two"), {beside: "two"})
                break
            except type(error):
                assert snapshot(tmp_path) == before
    assert step > 15
    earlier = {f"out/earlier-run-1/{name}": "one" for name in ("report.html", "x.csv", "old/y.csv", "gone.csv")}
    assert contents(tmp_path) == earlier | dict.fromkeys(
        ["out/report.html", "out/x.csv", "out/new/z.csv", "table.csv"], "two"
    )


@pytest.mark.parametrize("locked", ["report.html", "x.csv", "z.csv"])
def test_an_open_file_is_named_and_no_other_changes(tmp_path, monkeypatch, locked):
    write_run(tmp_path, dict.fromkeys(["report.html", "x.csv", "z.csv"], "one"))
    before = snapshot(tmp_path)
    refuse(monkeypatch, lambda path: path == tmp_path / locked)
    with pytest.raises(PermissionError, match=f"Close this file.*{locked}"):
        write_run(tmp_path, dict.fromkeys(["report.html", "x.csv", "z.csv"], "two"))
    assert snapshot(tmp_path) == before


def test_an_open_file_that_would_not_change_stops_nothing(tmp_path, monkeypatch):
    write_run(tmp_path, {"x.csv": "one", "report.html": "one"})
    real = os.replace

    def unless_open(new, old):
        if old.name == "x.csv":
            raise PermissionError(errno.EACCES, "Access is denied")
        real(new, old)

    monkeypatch.setattr(os, "replace", unless_open)
    write_run(tmp_path, {"x.csv": "one", "report.html": "two"})
    assert contents(tmp_path) == {"x.csv": "one", "report.html": "two"}


def test_a_cohort_and_the_outputs_of_predict_are_written_together(tmp_path, monkeypatch):
    listed = simulate_resting({"AD": 1}, n_epochs=8).write(tmp_path)
    before = snapshot(tmp_path)
    refuse(monkeypatch, lambda path: path.suffix == ".csv")
    with pytest.raises(PermissionError, match="cohort.csv"):
        simulate_resting({"AD": 1}, n_epochs=8, random_state=1).write(tmp_path)
    with pytest.raises(PermissionError, match="new.csv"):
        workflows.predict("ad-control", listed, out=tmp_path / "new.csv", report=tmp_path / "pages")
    assert snapshot(tmp_path) == before


def test_an_undefined_score_is_null_in_json():
    metrics = pd.DataFrame({"estimate": [0.1 + 0.2], "low": [float("nan")], "high": [float("inf")]}, ["r"])
    assert json.loads(metrics_text(metrics)) == {"r": {"estimate": 0.1 + 0.2, "low": None, "high": None}}
