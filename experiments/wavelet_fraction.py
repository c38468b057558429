"""The protocol of Sankari et al. (2012): the wavelet coherence fraction of adjacent pairs, by ANOVA at p < 0.01."""

from collections.abc import Sequence

import numpy as np
from sklearn.pipeline import make_pipeline

from experiments.common import Protocol
from fcml import stats, viz
from fcml.classifiers import ridge_logistic
from fcml.datasets import simulate_resting
from fcml.features import CoherenceFraction, WaveletCoherence, wavelet_coherence_map


def main(argv: Sequence[str] | None = None) -> None:
    run = Protocol(
        "wavelet-fraction",
        __doc__,
        lambda small: simulate_resting(2 if small else {"control": 7, "AD": 20}, n_epochs=8 if small else 32),
        argv,
    )
    X, y, _ = run.read()
    # Thresholds come from all controls, as in the paper. The classifier learns them in each fold.
    steps = make_pipeline(WaveletCoherence(None, pairs="adjacent", n_jobs=-1), CoherenceFraction(run.control))
    courses = steps[0].fit_transform(X)
    fractions = steps[1].set_output(transform="pandas").fit_transform(courses, y)
    effects = stats.effect_sizes(fractions, y, control=run.control).drop_duplicates("feature", keep="last")
    tests = stats.anova(fractions, y).merge(effects)
    run.table("anova", tests, show=False)
    # Wavelet coherence is smooth, and every fold reads all of it, so the classifier gets every tenth time point.
    thinned = [np.array(each[:, ::10], np.float32) for each in courses]
    run.leave_one_out(make_pipeline(CoherenceFraction(run.control), ridge_logistic()), thinned, y)

    passing, lower = tests["p"] < 0.01, tests["hedges_g"] < 0
    counts = tests[[]].assign(
        band=tests["feature"].str.split(":").str[1],
        pairs=1,
        lower=passing & lower,
        higher=passing & ~lower,
        holm=tests["p_corrected"] < 0.01,
    )
    contrast = f"{tests['first'][0]} minus {tests['second'][0]}"
    names = {"lower": f"{contrast} below 0, p < 0.01", "higher": "above 0", "holm": "either, after Holm"}
    run.table("pairs-by-band", counts.groupby("band", sort=False, as_index=False).sum().rename(columns=names))
    with run.figure("effects", 4, (3.9, 3.2)) as axes:
        for ax, band in zip(axes, counts["band"].unique(), strict=True):
            viz.plot_connections(
                tests.set_index("feature")["hedges_g"],
                band,
                limit=tests["hedges_g"].abs().max(),
                label=f"Hedges' g, {contrast}",
                ax=ax,
            )
    with run.figure("first-epoch", 1, (6.4, 3.6)) as (ax,):
        pair = steps[0].pair_names_[0]
        viz.plot_wavelet_coherence(*wavelet_coherence_map(X[0], pair.split("~")), X[0].info["sfreq"], ax=ax).set_title(
            pair
        )


if __name__ == "__main__":
    main()
