"""What a reviewer asks of a model beyond its score, after TRIPOD+AI: for classes and for scores alike."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from fcml._support import full_name, listing
from fcml.evaluation import N_RESAMPLES, Result, calibration_line, predictive_values
from fcml.features import in_words, kind_of_column
from fcml.report._page import Background

_ALWAYS = (
    "Collins GS et al. (2024). TRIPOD+AI statement: updated guidance for reporting clinical prediction models that "
    "use regression or machine learning methods. BMJ 385, e078378.",
    "Pedregosa F et al. (2011). Scikit-learn: machine learning in Python. Journal of Machine Learning Research 12, "
    "2825-2830.",
    "Van Calster B et al. (2019). Calibration: the Achilles heel of predictive analytics. BMC Medicine 17, 230.",
)
_FOLDS = "Nadeau C, Bengio Y (2003). Inference for the generalization error. Machine Learning 52, 239-281."
_PATTERNS = (
    "Haufe S et al. (2014). On the interpretation of weight vectors of linear models in multivariate neuroimaging. "
    "NeuroImage 87, 96-110."
)
_RATIOS = (
    "Donner A, Zou GY (2012). Closed-form confidence intervals for functions of the normal mean and standard "
    "deviation. Statistical Methods in Medical Research 21, 347-359."
)


@dataclass(frozen=True)
class Appraisal:
    result: Result
    about: Background

    def full_name(self, label: Any) -> str:
        return full_name(label, self.about.class_names)

    @cached_property
    def calibration(self) -> pd.DataFrame:
        return calibration_line(self.result)

    @cached_property
    def predictive_values(self) -> pd.DataFrame:
        return predictive_values(self.result.metrics, self.about.prevalence)

    @property
    def subgroups(self) -> pd.DataFrame:
        return pd.DataFrame() if self.result._breakdown is None else self.result._breakdown.subgroups

    @property
    def n_predictors(self) -> int:
        """0 where the model does not say."""
        return self.about.n_predictors or self.result.drivers["feature"].nunique()

    @cached_property
    def contributions(self) -> pd.DataFrame:
        """The own score of each member of an ensemble, or else each kind's share of one linear model's output."""
        if self.result._breakdown is not None and (members := self.result._breakdown.member_scores):
            kinds = (listing(map(in_words, dict.fromkeys(map(kind_of_column, names))), 10) for names in members)
            scores = zip(kinds, members.items(), strict=True)
            return pd.DataFrame({"features": kind, "predictors": len(names), **own} for kind, (names, own) in scores)
        drivers = self.result.drivers.reindex(columns=["feature", "weight", "pattern"]).dropna()
        kinds_of = drivers["feature"].map(lambda name: in_words(kind_of_column(name))).rename("features")
        # A column's weight times its pattern is its part of the output's variance.
        parts = (drivers["weight"] * drivers["pattern"]).groupby(kinds_of).sum()
        if len(parts) < 2 or not parts.sum():
            return pd.DataFrame()
        sizes = drivers["feature"].groupby(kinds_of).nunique()
        return pd.DataFrame({"predictors": sizes, "share": parts / parts.sum()}).reset_index()

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {
            "calibration": self.calibration,
            "predictive-values": self.predictive_values,
            "subgroups": self.subgroups.rename_axis("group").reset_index(),
            "contributions": self.contributions,
            "signal": self.about.signal,
        }
        return {stem: table for stem, table in tables.items() if not table.empty}

    @property
    def references(self) -> list[str]:
        used = [_FOLDS] * (not self.about.trained and self._has_tested_baselines)
        used += [_PATTERNS] * ("correlation" in self.result.drivers and not self.result.drivers.empty)
        used += [_RATIOS] * (not self.predictive_values.empty)
        return sorted({*_ALWAYS, *used, *self.about.references})

    @property
    def _has_tested_baselines(self) -> bool:
        return bool(self.result.baselines["p"].drop("chance").notna().any())

    def _resampling(self) -> Iterator[str]:
        yield f"The metrics' intervals were the middle 95% of {N_RESAMPLES:,} bootstrap resamples of people."
        if self.result.target is None:
            yield "Each class gained one made-up member with a random guess, so that a perfect score has an interval."
        else:
            yield "The resampled values of R² were spread further, for the uncertainty in the score's variance."
        if not self.about.trained:
            yield (
                "Each resample took one test prediction of each person. Since predictions share their training people, "
                "the intervals were then widened by up to 22%, a margin set by simulation."
            )

    def _baselines(self) -> Iterator[str]:
        names = self.result.baselines.index
        model = f"a ridge {'logistic ' * (self.result.target is None)}regression on"
        if "band power" in names:
            yield f"The band-power baseline was {model} log relative band power."
        if "demographics" in names:
            known = listing(self.about.demographics.get("variable", ()), 20) or "the covariates and any site"
            yield f"The demographic baseline was {model} {known}."

    def statistics(self) -> Iterator[str]:
        """The sentences on the tests whose results the page shows."""
        yield from self._resampling()
        yield from self.about.demographic_tests()
        yield from self._baselines()
        if self._has_tested_baselines:
            how = "over people" if self.about.trained else "on the same folds, corrected as by Nadeau and Bengio (2003)"
            yield f"The model was compared with each baseline by a two-sided paired t-test {how}."
            if not self.about.trained:
                yield "Its variance was never taken as less than that of the people's own differences."
            yield "These p-values were not corrected for the number of baselines."
        if not self.calibration.empty:
            fit = "linear regression on the predictions"
            if self.result.target is None:
                fit = "logistic regression on the predicted log-odds, with classes weighted equally"
            yield f"Calibration slope and intercept came from {fit}; their standard errors were clustered by person."
        if not self.predictive_values.empty:
            yield (
                "Predictive values came from Bayes' rule, and their intervals from those of sensitivity and "
                "specificity (Donner and Zou 2012)."
            )
