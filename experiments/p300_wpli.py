"""The protocol of an East Carolina University thesis: the rise of wPLI in the P300 window, by electrode distance."""

from collections.abc import Sequence
from typing import Any

from experiments.common import Protocol
from fcml import stats
from fcml.classifiers import ridge_logistic
from fcml.datasets import simulate_oddball
from fcml.features import EventRelatedConnectivity


def main(argv: Sequence[str] | None = None) -> None:
    def simulate(small: bool) -> Any:
        return simulate_oddball(2 if small else {"control": 10, "MCI": 8}, n_trials=16 if small else 30)

    run = Protocol("p300-wpli", __doc__, simulate, argv)
    target, n_draws = (run.options.conditions or [None])[0], 10 if run.small else 1000
    X, y, _ = run.read(epochs_conditions=target)
    step = EventRelatedConnectivity(pairs="distance-groups", n_draws=n_draws, draw_size=15)
    rise = step.set_output(transform="pandas").fit_transform(X)
    effects = stats.effect_sizes(rise, y, control=run.control)[
        ["feature", "first", "second", "mean_first", "mean_second"]
    ]
    run.table("anova", stats.anova(rise, y)[["feature", "statistic", "p", "p_corrected"]].merge(effects))
    run.leave_one_out(ridge_logistic(C=0.1), rise, y)
    run.compare(epochs_conditions=target, features_n_draws=n_draws)


if __name__ == "__main__":
    main()
