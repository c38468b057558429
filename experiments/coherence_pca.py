"""The protocol of Musaeus et al. (2019): coherence, iCoh and wPLI, PCA and regression, and group statistics."""

import warnings
from collections.abc import Sequence
from typing import Any

import pandas as pd
from sklearn.pipeline import make_pipeline

import fcml
from experiments.common import LEAVE_ONE_OUT, Protocol, scores
from fcml import stats, viz
from fcml.classifiers import pca_multinomial
from fcml.datasets import simulate_resting
from fcml.evaluation import accuracy_curve
from fcml.features import SpectralConnectivity

MEASURES = ("coh2", "imcoh_abs", "wpli")
VARIANTS = {
    **{measure: {"measures": measure} for measure in MEASURES},
    **{f"{measure}, within epochs": {"measures": measure, "across": "time"} for measure in MEASURES[:2]},
    **{f"{measure}, alpha alone": {"measures": measure, "bands": {"alpha": (8, 13)}} for measure in MEASURES},
}


def model(**options: Any) -> Any:
    return make_pipeline(SpectralConnectivity(**options), pca_multinomial())


def classify(run: Protocol, state: str, X: list[Any], y: Any) -> None:
    # The paper takes coherence within epochs of 1 s, and fcml warns that this is biased.
    warnings.filterwarnings("ignore", "Across time, the signal is too short")
    rows = [
        {"features": name, "cv": cv, **scores(fcml.evaluate(model(**options), X, y, cv=cv, control=run.control))}
        for name, options in VARIANTS.items()
        for cv in LEAVE_ONE_OUT
    ]
    run.table(f"{state}accuracy", pd.DataFrame(rows))
    sweeps = {
        "Variance kept": ("pipeline__pca__n_components", [0.7, 0.8, 0.9, 0.95, 0.99]),
        "people": ("people", None),
        "epochs": ("epochs", None),
    }
    with run.figure(f"{state}sweeps", len(sweeps)) as axes:
        for ax, (title, sweep) in zip(axes, sweeps.items(), strict=True):
            measures = MEASURES[:1] if run.small else MEASURES
            curves = {
                name: accuracy_curve(model(measures=name), X, y, *sweep, cv="loo-balanced").rename_axis(title)
                for name in measures
            }
            viz.plot_curve(curves, chance=1 / len(set(y)), ax=ax)
            run.table(
                f"{state}sweep-{title.split()[0].lower()}",
                pd.concat(curves, names=["measure"]).reset_index(),
                show=False,
            )


def compare(run: Protocol, state: str, X: list[Any], y: Any, people: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each column's ANCOVA, not yet corrected, and its post-hoc tests."""
    features = SpectralConnectivity(MEASURES).set_output(transform="pandas").fit_transform(X)
    z, covariates = stats.fisher_z(features), people[run.options.covariates]
    totals = features.filter(like="coh2:").T.groupby(lambda name: name.split(":")[1], sort=False).mean().T
    summary = stats.ancova(stats.fisher_z(totals), y, covariates)[["feature", "p"]].join(
        totals.groupby(y).mean().T.add_prefix("mean, "), "feature"
    )
    if run.options.score:
        summary[["rho", "p of rho"]] = stats.spearman(totals, people[run.options.score])[["statistic", "p"]]
    run.table(f"{state}total-coherence", summary)
    posthoc = stats.posthoc_t(z, y, control=run.control)
    with run.figure(f"{state}coherence", 3) as axes:
        effects = posthoc.drop_duplicates("feature").set_index("feature")
        for ax, band in zip(axes, ("theta", "alpha"), strict=False):
            viz.plot_connections(
                effects["hedges_g"],
                f"coh2:{band}",
                label=f"Hedges' g, {effects['first'].iloc[0]} minus {effects['second'].iloc[0]}",
                ax=ax,
            )
        viz.plot_distributions(totals["alpha"], y, label="Total alpha coherence", ax=axes[2])
    return stats.ancova(z, y, covariates, correction=None).assign(state=state), posthoc.assign(state=state)


def main(argv: Sequence[str] | None = None) -> None:
    run = Protocol(
        "coherence-pca", __doc__, lambda small: simulate_resting(4 if small else 20, n_epochs=8 if small else 60), argv
    )
    found = []
    for task in run.options.tasks:
        X, y, people = run.read(read_task=task)
        classify(run, f"{task}-" if task else "", X, y)
        found.append(compare(run, f"{task}-" if task else "", X, y, people))
    tests, posthoc = (pd.concat(tables, ignore_index=True) for tables in zip(*found, strict=True))
    # Each measure is one family, over all its columns in both eye states.
    tests["measure"] = tests["feature"].str.split(":").str[0]
    tests["p_corrected"] = tests.groupby("measure")["p"].transform(stats.correct)
    passing = tests[tests["p_corrected"] < 0.05]
    run.table("ancova", tests, show=False)
    run.table("posthoc", posthoc[posthoc["p"] < 0.001].merge(passing[["feature", "state"]]), show=False)
    run.table("passing", passing["measure"].value_counts().reindex(MEASURES, fill_value=0).reset_index())


if __name__ == "__main__":
    main()
