"""The protocol of Dimitriadis et al. (2015), with the ranking inside the folds: TV-PAC against three baselines."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from sklearn.pipeline import make_pipeline

import fcml
from experiments.common import LEAVE_ONE_OUT, Protocol, scores
from fcml import viz
from fcml.classifiers import wilcoxon_knn, wilcoxon_svm
from fcml.datasets import simulate_oddball
from fcml.features import EvokedWaveform, Scalogram, Spectrogram, TimeVaryingPAC, equalize_epochs, relative_contrast

# Our own round figures for the auditory components, in seconds.
COMPONENTS = {
    "N100": (0.08, 0.14),
    "P200": (0.14, 0.22),
    "N200": (0.22, 0.28),
    "P300": (0.28, 0.45),
    "slow wave": (0.45, 0.7),
}


def contrast(run: Protocol, name: str, X: list[Any], reference: list[Any]) -> pd.Series:
    """Write the relative contrast in each component, and return it for each feature."""
    table = relative_contrast(TimeVaryingPAC("Pz"), X, reference)
    table["component"] = pd.cut(
        table["time"], pd.IntervalIndex.from_tuples(COMPONENTS.values(), closed="left")
    ).cat.rename_categories(list(COMPONENTS))
    means = table.groupby(["component", "band_pair"], sort=False, observed=True)[["mean", "reference"]].mean()
    run.table(name, means.assign(contrast=means["mean"] / means["reference"] - 1).reset_index(), show=False)
    return table.set_index("feature")["contrast"]


def main(argv: Sequence[str] | None = None) -> None:
    def simulate(small: bool) -> Any:
        return simulate_oddball(
            4 if small else {"control": 15, "MCI": 25}, pac_latency=0.36, n_trials=8 if small else 30
        )

    run = Protocol("tvpac-svm", __doc__, simulate, argv)
    conditions = run.options.conditions or [None]
    X, y, _ = run.read(epochs_conditions=conditions[0])
    X, n_bootstrap = equalize_epochs(X), 20 if run.small else 1000
    models = {
        f"{kind.__name__}, SVM": make_pipeline(kind("Pz"), wilcoxon_svm(n_bootstrap=n_bootstrap))
        for kind in (TimeVaryingPAC, EvokedWaveform, Spectrogram, Scalogram)
    }
    models["TimeVaryingPAC, k-NN"] = make_pipeline(TimeVaryingPAC("Pz"), wilcoxon_knn(n_bootstrap=n_bootstrap))
    rows = []
    for name, model in models.items():
        for cv in (*LEAVE_ONE_OUT, "splits:5:2" if run.small else "splits:200:5"):
            result = fcml.evaluate(model, X, y, cv=cv, control=run.control)
            rows.append({"model": name, "cv": cv, **scores(result)})
    run.table("accuracy", pd.DataFrame(rows))
    run.compare(epochs_conditions=conditions[0], epochs_equalize=True, classifier_n_bootstrap=n_bootstrap)

    if len(conditions) > 1:
        values = contrast(run, "target-v-nontarget", X, run.read(epochs_conditions=conditions[1])[0])
        with run.figure("target-v-nontarget", 2, (5.6, 4.4)) as axes:
            viz.plot_pac_map(values, label="Relative contrast", ax=axes[0])
            viz.plot_pac_graph(values, COMPONENTS["P300"], label="Relative contrast, P300", ax=axes[1])
    if result.control is not None:
        patients, controls = (
            [x for x, label in zip(X, y, strict=True) if (label == result.control) == healthy]
            for healthy in (False, True)
        )
        contrast(run, "patients-v-controls", patients, controls)


if __name__ == "__main__":
    main()
