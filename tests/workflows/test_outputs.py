import errno
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fcml import workflows
from fcml.report import write_run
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
