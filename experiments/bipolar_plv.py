"""The protocol of Frangopoulou and Alimardani (2022): global and homotopic PLV between bipolar derivations."""

from collections.abc import Sequence

import pandas as pd

from experiments.common import Protocol
from fcml import stats, viz
from fcml.classifiers import ridge_logistic
from fcml.datasets import simulate_resting
from fcml.features import BandPower, SpectralConnectivity
from fcml.recipes._recipe import load_recipe


def main(argv: Sequence[str] | None = None) -> None:
    run = Protocol(
        "bipolar-plv",
        __doc__,
        lambda small: simulate_resting(
            dict.fromkeys(["control", "AD"], 4 if small else 20), n_epochs=12 if small else 48
        ),
        argv,
    )
    X, y, _ = run.read()
    settings = load_recipe(run.recipe).features
    step = SpectralConnectivity(
        "plv", mode="morlet", across="time", bands=settings.bands, pairs=settings.pairs, n_jobs=-1
    )
    plv = step.set_output(transform="pandas").fit_transform(X)
    power = BandPower(bands=settings.bands).set_output(transform="pandas").fit_transform(X)
    mean_power = power.T.groupby(lambda name: name.rsplit(":", 1)[0], sort=False).mean().T

    for name, table in {"global-plv": plv.filter(like=":global"), "band-power": mean_power}.items():
        normality = stats.shapiro(table, y).groupby("feature")["p"].min().rename("least Shapiro-Wilk p")
        run.table(name, stats.mann_whitney(table, y, control=run.control).join(normality, "feature"))
    models = [
        stats.mixed_model(plv.filter(regex=f":{band}:.*~"), y, allow_skew=False, control=run.control)
        for band in settings.bands
    ]
    run.table(
        "homotopic", pd.concat(models)[["feature", "first", "second", "estimate", "p", "p_corrected", "p_interaction"]]
    )
    run.leave_one_out(ridge_logistic(C=0.1), plv, y)
    with run.figure("global-plv", len(settings.bands), (2.6, 3.4)) as axes:
        for ax, band in zip(axes, settings.bands, strict=True):
            viz.plot_distributions(plv[f"plv:{band}:global"], y, label=f"Global PLV, {band}", ax=ax)


if __name__ == "__main__":
    main()
