"""Cross-validation and permutations, beside scikit-learn's. The tables are simulated."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import is_regressor
from sklearn.model_selection import (
    LeaveOneOut,
    RepeatedStratifiedKFold,
    StratifiedKFold,
    cross_val_predict,
    permutation_test_score,
)
from threadpoolctl import threadpool_limits

import fcml
from experiments.benchmarks.measuring import cpu_timed, peak_megabytes
from fcml.classifiers import pca_multinomial, ridge_logistic, ridge_regression, wilcoxon_knn, wilcoxon_svm
from fcml.evaluation import Result
from fcml.evaluation._evaluate import each_null_score
from fcml.evaluation._experiment import experiment_from_arrays
from fcml.evaluation._fitting import predict_folds

Row = dict[str, Any]


def simulated(sizes: list[int], n_columns: int) -> tuple[Any, Any]:
    """Columns that share 20 factors, on which the classes differ a little."""
    rng, y = np.random.default_rng(0), np.repeat(np.arange(len(sizes)), sizes)
    factors = rng.normal(size=(len(y), 20)) + 0.4 * rng.normal(size=(len(sizes), 20))[y]
    X = rng.normal(size=(len(y), n_columns))
    X += factors @ rng.normal(scale=0.3, size=(20, n_columns))
    return X, y


def _row(job: str, peer: str, seconds: float, peers_seconds: float, check: str) -> Row:
    times = {"fcml (s)": seconds, "peer": peer, "peer (s)": peers_seconds, "speed-up": peers_seconds / seconds}
    return {"job": job, **times, "check": check}


def _difference(result: Result, expected: Any, allowed: float) -> str:
    found = result.predictions.sort_values("subject").filter(like="p_").to_numpy()
    if not (difference := np.abs(found - expected).max()) <= allowed:
        raise AssertionError(f"The probabilities differ from scikit-learn's by {difference}.")
    return f"probabilities within {difference:.0e}"


def permutations(n_permutations: int = 100) -> Row:
    """fcml also audits, and gives intervals and drivers. The peer shuffles otherwise, so the nulls agree in mean."""
    X, y = simulated([36, 29], 2500)
    cv = RepeatedStratifiedKFold(n_splits=5, n_repeats=10, random_state=0)
    fcml.evaluate(ridge_logistic(), X, y, cv=2, n_permutations=1)  # This compiles, if that is still to do.
    result, seconds = cpu_timed(lambda: fcml.evaluate(ridge_logistic(), X, y, cv="10x5", n_permutations=n_permutations))
    (score, null, _), peers_seconds = cpu_timed(
        lambda: permutation_test_score(
            ridge_logistic(), X, y, cv=cv, n_permutations=n_permutations, scoring="balanced_accuracy"
        )
    )
    own = result.metrics.loc["balanced_accuracy", "estimate"]
    error = np.sqrt((null.var() + result.null_scores.var()) / n_permutations)
    if abs(own - score) > 0.01 or abs(null.mean() - result.null_scores.mean()) > 4 * error:
        raise AssertionError("The score or its null differs from scikit-learn's.")
    check = f"score {own:.3f} and {score:.3f}; null mean {result.null_scores.mean():.3f} and {null.mean():.3f}"
    job = f"`ridge_logistic`, 65 x 2,500, 10 x 5-fold, {n_permutations} permutations"
    return _row(job, "`permutation_test_score`", seconds, peers_seconds, check)


def shared_permutations(model: Any, name: str, n_permutations: int) -> Row:
    """By the wall clock, with the start of any workers."""
    (X, y), nulls, seconds = simulated([36, 29], 2500), [], []
    fcml.evaluate(model, X, y, cv=2, n_permutations=1)  # This loads whatever is loaded on first use.
    for n_jobs in (1, 2):
        start = time.perf_counter()
        nulls.append(fcml.evaluate(model, X, y, cv="10x5", n_permutations=n_permutations, n_jobs=n_jobs).null_scores)
        seconds.append(time.perf_counter() - start)
    if not np.array_equal(*nulls):
        raise AssertionError("The null scores depend on the number of jobs.")
    job = f"`{name}`, 65 x 2,500, 10 x 5-fold, {n_permutations:,} permutations, two jobs"
    return _row(job, "one job", seconds[1], seconds[0], "the same null scores")


def shared_table() -> pd.DataFrame:
    """The ridge model's permutations run in threads, and the other's in processes."""
    jobs = (ridge_logistic(), "ridge_logistic", 1000), (pca_multinomial(), "pca_multinomial", 200)
    with threadpool_limits(1):
        return pd.DataFrame([shared_permutations(*job) for job in jobs])


def leave_one_out() -> Row:
    X, y = simulated([135, 117, 117], 3591)
    result, seconds = cpu_timed(lambda: fcml.evaluate(pca_multinomial(), X, y, cv="loo"))
    expected, peers_seconds = cpu_timed(
        lambda: cross_val_predict(pca_multinomial(), X, y, cv=LeaveOneOut(), method="predict_proba")
    )
    job = "`pca_multinomial`, 369 x 3,591, leave-one-out"
    return _row(job, "`cross_val_predict`", seconds, peers_seconds, _difference(result, expected, 0.01))


def many_people(
    n_people: int = 10_000, n_columns: int = 4400, factory: Callable[[], Any] = ridge_logistic, n_folds: int = 2
) -> Row:
    """fcml also audits, and gives intervals and drivers. Its memory is traced in a run that is not timed."""
    (X, y), model = simulated([n_people // 2] * 2, n_columns), factory()
    cv, method = list(StratifiedKFold(n_folds, shuffle=True, random_state=0).split(X, y)), "predict_proba"
    if is_regressor(model):
        y, method = y + X[:, :20].mean(axis=1), "predict"
    megabytes = peak_megabytes(lambda: fcml.evaluate(model, X, y, cv=cv))
    result, seconds = cpu_timed(lambda: fcml.evaluate(model, X, y, cv=cv))
    expected, peers_seconds = cpu_timed(lambda: cross_val_predict(model, X, y, cv=cv, method=method))
    if is_regressor(model):
        np.testing.assert_allclose(result.predictions.sort_values("subject")["prediction"], expected, atol=1e-8)
    agreement = "the same predictions" if is_regressor(model) else _difference(result, expected, 0.01)
    check = f"{agreement}; peak memory {1 + megabytes * 1e6 / X.nbytes:.1f} times the table's, itself included"
    job = f"`{factory.__name__}`, {n_people:,} x {n_columns:,}, {n_folds}-fold"
    return _row(job, "`cross_val_predict`", seconds, peers_seconds, check)


def many_people_table() -> pd.DataFrame:
    factories, shapes = (ridge_logistic, pca_multinomial, ridge_regression), ((1000, 500), (3000, 100))
    with threadpool_limits(1):
        return pd.DataFrame([many_people(), *(many_people(*shape, each, 5) for each in factories for shape in shapes)])


def ranked_permutations(factory: Callable[..., Any], n_bootstrap: int | str, n_permutations: int = 100) -> Row:
    """The peer shuffles otherwise, so the check is of each person's prediction, under the true and shuffled labels."""
    (X, y), model = simulated([25, 15], 1050), factory(n_bootstrap=n_bootstrap)
    for labels in (y, np.random.default_rng(0).permutation(y)):
        experiment = experiment_from_arrays(model, X, labels, cv="loo")
        found = predict_folds(experiment.learner, experiment.folds.folds).predicted
        if not np.array_equal(found, cross_val_predict(model, X, labels, cv=LeaveOneOut())):
            raise AssertionError("The predictions differ from scikit-learn's.")
    fcml.evaluate(model, X, y, cv=2)  # This loads whatever is loaded on first use.
    _, seconds = cpu_timed(lambda: fcml.evaluate(model, X, y, cv="loo", n_permutations=n_permutations))
    _, peers_seconds = cpu_timed(
        lambda: permutation_test_score(model, X, y, cv=LeaveOneOut(), n_permutations=n_permutations)
    )
    experiment = experiment_from_arrays(model, X, y, cv="loo")
    _, alone = cpu_timed(lambda: list(each_null_score(experiment, n_permutations)))
    check = f"the same predictions; the permutations alone take {alone:.3g} s"
    job = f"`{factory.__name__}(n_bootstrap={n_bootstrap!r})`, 40 x 1,050, leave-one-out, {n_permutations} permutations"
    return _row(job.replace("'", '"'), "`permutation_test_score`", seconds, peers_seconds, check)


def ranked_table() -> pd.DataFrame:
    with threadpool_limits(1):
        factories = wilcoxon_svm, wilcoxon_knn
        return pd.DataFrame([ranked_permutations(each, n) for each in factories for n in (0, "exact", 1000)])


def table() -> pd.DataFrame:
    """In seconds of processor time."""
    with threadpool_limits(1):
        return pd.DataFrame([permutations(), leave_one_out()])
