"""Users learn how long work will take and why it is slow, and a run that cannot fit in memory is refused."""

import re
import tracemalloc
from unittest.mock import Mock

import mne
import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import GaussianNB

from fcml import evaluate, read_cohort, workflows
from fcml._support import PROCESS_BYTES, _estimates, _memory, bytes_held, memory_limit, progress, time_text
from fcml.classifiers import pca_multinomial, ridge_logistic, wilcoxon_knn
from fcml.cleaning import Part, prepare_person, working_memory
from fcml.evaluation import accuracy_curve
from fcml.evaluation._cost import FAST_COPY
from fcml.extraction import _extract

Y = np.repeat(["control", "AD"], 10)
X = np.random.default_rng(0).normal(size=(20, 4))


class Clock:
    """It moves when it is told to, and by `tick` whenever it is read."""

    now = tick = 0.0

    def __call__(self):
        self.now += self.tick
        return self.now


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(_estimates, "monotonic", fake := Clock())
    return fake


@pytest.fixture
def allow(monkeypatch):
    """Leave a run so many bytes for its arrays."""
    return lambda n_bytes: monkeypatch.setenv("FCML_MEMORY", f"{(PROCESS_BYTES + n_bytes) / 1e6:f}MB")


def peak_of(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("seconds", "told"),
    [
        ([0.5] * 1000, "8 minutes left (6 of 1,000 done)"),
        ([8] + [0.25] * 239, "55 seconds left (17 of 240 done)"),
        ([0] * 500 + [1] * 303, "5 minutes left (503 of 803 done)"),
        (([5] + [0] * 49) * 25, "2 minutes left (51 of 1,250 done)"),
        ([60, 3] + [57, 3] * 10, "10 minutes left (3 of 22 done)"),
        ([0.1] * 100, None),
        ([9] + [0.01] * 100, None),
    ],
    ids=["steady", "slow start", "cached", "batches", "two workers", "short", "short after a slow start"],
)
def test_long_work_is_estimated_once_from_its_first_pieces(clock, capsys, seconds, told):
    def work():
        for each in seconds:
            clock.now += each
            yield each

    assert list(progress(work(), len(seconds), "Work")) == seconds
    assert capsys.readouterr() == ("", f"fcml: Work: about {told}.\n" if told else "")


def test_times_are_rounded():
    assert list(map(time_text, (12, 100, 9000, 300_000))) == ["10 seconds", "2 minutes", "2.5 hours", "3 days"]


def test_a_curve_has_one_estimate_for_all_its_points(clock, capsys):
    clock.tick = 10
    accuracy_curve(GaussianNB(), X, Y, "people", [6, 8, 10], cv=2)
    accuracy_curve(GaussianNB(), X, Y, "var_smoothing", [0.1, 1], cv=2)
    assert re.findall(r"Curve: .*\((.*) done", capsys.readouterr().err) == ["2 of 6", "2 of 4"]


def test_slow_folds_are_explained_and_foretell_the_permutations(clock, capsys):
    evaluate(GaussianNB(), X, Y, cv=4, n_permutations=3)
    assert capsys.readouterr().err == ""
    clock.tick = 10
    evaluate(GaussianNB(), X, Y, cv=4, n_permutations=3)
    told = capsys.readouterr().err
    assert told.count("Fast folds are off") == 1
    assert "GaussianNB" in told
    assert told.index("The 3 permutations may take up to 2 minutes") < told.index("Permutations: about 10 seconds")


@pytest.mark.parametrize("importances", [0, 1])
def test_fast_folds_are_said_to_be_off_only_if_they_are(clock, capsys, importances):
    clock.tick = 10
    evaluate(ridge_logistic(), X, Y, cv=3, importances=importances)
    told = capsys.readouterr().err
    assert ("Fast folds" in told) == ("because of the importances" in told) == bool(importances)


@pytest.mark.parametrize("setting", ["classifier.balance=undersample", "classifier.kind=elastic-net"])
def test_a_recipes_slow_setting_is_named_before_many_permutations(clock, capsys, setting):
    def stop(result):
        raise KeyboardInterrupt

    table = pd.DataFrame(X, columns=list("abcd")).assign(group=Y, subject=[f"s{n}" for n in range(20)])
    with pytest.raises(KeyboardInterrupt):
        workflows.evaluate(table, label="group", cv=2, permutations=50, set=[setting], before_permutations=stop)
    assert f"Fast folds are off because of {setting}, so" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("groups", "files", "variables", "expected"),
    [
        (None, {}, {}, (18e9, "machine")),
        ("0::/a/b", {"a/b/memory.max": "max", "a/memory.max": 10**9, "a/memory.swap.max": 0}, {}, (1e9, "container")),
        ("0::/", {"memory.max": 10**9}, {}, (3e9, "container")),
        ("4:memory:/hidden", {"memory/memory.memsw.limit_in_bytes": 10**9}, {}, (1e9, "container")),
        (None, {}, {"SLURM_MEM_PER_NODE": "1024"}, (2**30, "SLURM")),
        (None, {}, {"SLURM_MEM_PER_CPU": "512", "SLURM_CPUS_ON_NODE": "4"}, (2**31, "SLURM")),
        (None, {}, {"SLURM_MEM_PER_NODE": "0"}, (18e9, "machine")),
        (None, {}, {"SLURM_MEM_PER_NODE": "1024", "FCML_MEMORY": "64 GiB"}, (2**36, "FCML_MEMORY")),
        (None, {}, {"FCML_MEMORY": "unlimited"}, (np.inf, "FCML_MEMORY")),
    ],
)
def test_the_tightest_limit_counts_unless_the_user_sets_one(monkeypatch, tmp_path, groups, files, variables, expected):
    for name, text in (files | ({"own": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(_memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(_memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(_memory, "_machine_memory", lambda: (16e9, 2e9))
    for name in ("FCML_MEMORY", "SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU"):
        monkeypatch.delenv(name, raising=False)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert memory_limit().n_bytes == expected[0]
    assert expected[1] in memory_limit().source


@pytest.mark.parametrize("error", [PermissionError, RuntimeError])
def test_a_machine_that_hides_its_swap_sets_no_limit(monkeypatch, error):
    for name in ("FCML_MEMORY", "SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("psutil.swap_memory", Mock(side_effect=error))
    assert memory_limit().n_bytes == np.inf


@pytest.mark.parametrize("text", ["16", "0GB", "-1GB", "much"])
def test_a_limit_that_is_no_size_is_refused(monkeypatch, text):
    monkeypatch.setenv("FCML_MEMORY", text)
    with pytest.raises(ValueError, match="FCML_MEMORY must be a size"):
        memory_limit()


def test_views_count_once_and_mapped_files_not_at_all(tmp_path):
    table, mapped = np.ones((100, 10)), np.memmap(tmp_path / "file", float, "w+", shape=(100, 10))
    assert bytes_held([table, {"part": table[:5]}, pd.DataFrame(table, copy=False)]) == 8000
    assert bytes_held([np.asarray(mapped)[1:], pd.DataFrame(mapped, copy=False)]) == 0
    assert bytes_held(pd.DataFrame({"a": np.ones(100), "b": np.ones(100, np.float32)})) == 1200


@pytest.mark.parametrize("estimator", [ridge_logistic(), pca_multinomial(), wilcoxon_knn(), LogisticRegression()])
def test_folds_are_refused_only_below_their_measured_peak(allow, rng, estimator):
    table = rng.normal(size=(20, 2000))
    allow(table.nbytes + peak_of(lambda: evaluate(estimator, table, Y, cv=2)))
    evaluate(estimator, table, Y, cv=2)
    allow(1.1 * table.nbytes)
    with pytest.raises(ValueError, match=r"Cross-validating 20 people needs at least .* at most \d people"):
        evaluate(estimator, table, Y, cv=2)


def test_fast_folds_are_let_through_with_less(allow, rng):
    table = rng.normal(size=(20, 2000))
    allow(1.4 * table.nbytes)
    evaluate(ridge_logistic(), table, Y, cv=2)
    with pytest.raises(ValueError, match="Cross-validating 20 people needs"):
        evaluate(GaussianNB(), table, Y, cv=2)


def test_each_job_holds_a_copy_of_its_fold(allow, rng):
    table = rng.normal(size=(20, 2000))
    allow(3 * table.nbytes)
    with pytest.raises(ValueError, match=r"in 4 jobs .* Use 1 job "):
        evaluate(GaussianNB(), table, Y, cv=5, n_jobs=8)


@pytest.fixture(scope="module")
def long_recordings(tmp_path_factory):
    """Three files of 600 s, whose signal takes 1.92 MB. Marks leave a tenth of the last."""
    folder, info = tmp_path_factory.mktemp("long"), mne.create_info(["F3", "F4", "O1", "O2"], 100, "eeg")
    for number in range(3):
        raw = mne.io.RawArray(1e-5 * np.random.default_rng(number).normal(size=(4, 60_000)), info)
        raw.set_annotations(mne.Annotations([60], [540], ["BAD"]) if number == 2 else None)
        raw.save(folder / f"s{number}_raw.fif")
    return sorted(folder.iterdir())


def features_of(files, **options):
    return workflows.features(files, recipe="band-power", **{"no_cache": True, "set": "epochs.duration=none"} | options)


@pytest.mark.parametrize("overlap", [0, 0.9])
def test_cleaning_needs_no_more_than_its_measured_peak(long_recordings, overlap):
    cohort = read_cohort(long_recordings[0], settings={"epochs.overlap": overlap})
    given = [Part(long_recordings[0])], cohort.X.layout, cohort.X.settings
    assert 3.8e6 < working_memory(*given).peak <= peak_of(lambda: prepare_person(*given))


def test_a_refusal_names_a_duration_that_fits(allow, long_recordings):
    allow(2e6)
    with pytest.raises(ValueError, match=r"Cleaning s0_raw.fif needs at least 84 MB") as refusal:
        features_of(long_recordings)
    assert len(features_of(long_recordings, duration=int(re.search(r"--duration (\d+)", str(refusal.value))[1]))) == 3


def test_a_model_is_not_advised_to_drop_its_channels(allow, resting_table):
    files = sorted(resting_table.parent.rglob("*.fif"))[:1]
    allow(4e5)
    with pytest.raises(ValueError, match=r"clean\.drop"):
        features_of(files)
    with pytest.raises(ValueError, match=r"Use --duration \d+, or a machine"):
        workflows.predict("ad-control", files, no_cache=True)


def test_recipes_take_turns_at_the_copy_of_a_fold(resting_table, monkeypatch):
    monkeypatch.setattr("fcml.workflows._cohort_features.check_features_fit", check := Mock(side_effect=MemoryError))
    with pytest.raises(MemoryError):
        workflows.evaluate(resting_table, label="group", recipe=["band-power", "network", "portable"], cv=2)
    copies = check.call_args.args[2]
    assert 0 < sum(copies) - 2 * len(copies) <= 0.5 * FAST_COPY


def test_what_is_marked_bad_or_cached_takes_no_memory(allow, long_recordings):
    features_of(long_recordings[0], no_cache=False)
    allow(2e6)
    assert len(features_of([long_recordings[0], long_recordings[2]], no_cache=False)) == 2


def test_the_command_names_the_jobs_that_fit(allow, long_recordings, fcml_says, tmp_path, monkeypatch):
    monkeypatch.setattr("fcml.extraction._memory.local_jobs", lambda n_jobs: 3)  # Real workers are slow to start.
    allow(1e7)
    said = fcml_says("features", *long_recordings, "--no-cache", "--out", tmp_path / "out.csv", code=2)
    assert re.search("Cleaning 3 recordings at a time .* Use --jobs 1", said)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("command", [workflows.evaluate, workflows.compare])
def test_too_many_features_are_refused_before_any_is_computed(allow, resting_table, monkeypatch, command):
    monkeypatch.delattr(_extract, "_extract_recording")
    allow(3e5)
    with pytest.raises(ValueError, match=r"features of 16 recordings .* at most \d recordings, or fewer pairs"):
        command(resting_table, label="group")


def test_learnt_features_are_refused_after_the_first_recordings(allow, resting_table, monkeypatch):
    done = []

    def heavy(*arguments):
        done.append(arguments)
        return [_extract.Extracted({"tangent": np.ones(10**6, np.uint8)}, None, None, None)]

    monkeypatch.setattr(_extract, "_extract_recording", heavy)
    allow(6e6)
    with pytest.raises(ValueError, match=r"features of 16 recordings .* at most 4 recordings"):
        workflows.evaluate(resting_table, label="group", recipe="wavelet-fraction")
    assert len(done) == 3
