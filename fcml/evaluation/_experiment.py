"""An estimator and a cohort, checked and made ready for any number of cross-validations."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.utils import check_random_state

from fcml._support import FloatArray, as_covariates, find_control, per_row
from fcml.evaluation import _precompute
from fcml.evaluation._audit import audit, join_copies
from fcml.evaluation._baselines import power_table
from fcml.evaluation._people import People
from fcml.evaluation._signal_facts import Inspector, SignalFacts, holds_signals
from fcml.evaluation._source import Source, as_rows, count_rows
from fcml.evaluation._splits import make_folds
from fcml.features import CoherenceFraction


class Experiment:
    """After construction `estimator` takes rows of `X`, and no label-free step is left to run.

    `facts` spares the pass over the signals where the caller has made it already. `confounds`, if given, take
    the place of the covariates in confound removal.
    """

    def __init__(
        self,
        estimator: Any,
        X: Any,
        y: Any,
        *,
        groups: Any = None,
        cv: Any = None,
        control: Any = None,
        covariates: Any = None,
        sites: Any = None,
        random_state: Any = 0,
        n_jobs: int | None = None,
        facts: Sequence[SignalFacts] | None = None,
        confounds: pd.DataFrame | None = None,
    ) -> None:
        if not _can_classify(estimator):
            raise ValueError(f"estimator must be a scikit-learn classifier, got {estimator!r}.")
        self.X = as_rows(X)
        n_rows = count_rows(self.X)
        if groups is None and isinstance(X, pd.DataFrame) and X.index.is_unique and X.index.nlevels == 1:
            groups = X.index  # as names: each row is still a person of its own
        self.people = People.read(y, groups, n_rows)
        self.people.check_scorable()
        self.control = find_control(self.people.classes.tolist(), control)
        self.sites = None if sites is None else per_row(sites, n_rows, "sites")
        self.covariates = as_covariates(covariates, n_rows)
        self.seed = int(
            random_state if isinstance(random_state, int) else check_random_state(random_state).randint(2**31 - 1)
        )
        self.cv = list(cv) if hasattr(cv, "__next__") else cv
        self.n_jobs = n_jobs
        make_folds(self.cv, self.people, self.sites, self.seed)  # so that a wrong cv fails before the long work

        audited = self.covariates if self.sites is None else self.covariates.assign(site=self.sites.astype(str))
        removable = audited if confounds is None else as_covariates(confounds, n_rows)
        self.estimator = _precompute.feed_covariates(clone(estimator), removable)
        for part in _precompute.parts_of(self.estimator):
            if isinstance(part, CoherenceFraction) and part.control is None:
                part.control = self.control
        self.source = Source(self.X)
        lifted = _precompute.needs_lifting(self.estimator)
        if lifted:
            self.estimator, self.X = _precompute.lift(self.estimator, self.source), _precompute.row_numbers(n_rows)
        self.facts, time_unit = self._read_samples(facts)

        table = self._audit_table()
        self.people = join_copies(self.people, self.facts, table)
        self.warnings = audit(self.people, self.facts, table, audited, time_unit)
        self.warnings += _misaligned(X, y=y, groups=groups, covariates=covariates, sites=sites)
        try:
            self.folds = make_folds(self.cv, self.people, self.sites, self.seed)
        except ValueError as error:  # the same call passed above, before copies were joined
            raise ValueError(f"{self.warnings[0]} Too few different recordings are left: {error}") from error
        if lifted:
            self.estimator = _precompute.fold_over_people(self.estimator, self.people.unit_of_row)

    def _lookups(self) -> list[_precompute.Lookup]:
        return [part for part in _precompute.parts_of(self.estimator) if isinstance(part, _precompute.Lookup)]

    def _read_samples(self, facts: Sequence[SignalFacts] | None) -> tuple[Sequence[SignalFacts], str]:
        steps = [lookup.step for lookup in self._lookups() if lookup.step is not None]
        # A search may set what its feature steps still lack, so those wait until it asks for them.
        ready = [] if any(map(_precompute.is_search, _precompute.parts_of(self.estimator))) else steps
        if facts is not None or not holds_signals(self.source.X):
            self.source.compute(ready)
            return facts or [], "s"
        described = next((step for step in steps if hasattr(step, "sfreq")), None)
        inspector = Inspector(getattr(described, "sfreq", None), getattr(described, "ch_names", None))
        self.source.compute(ready, inspector)
        complete = len(inspector.facts) == len(self.people.of_row)
        return inspector.facts if complete else [], "s" if inspector.knows_rate else "samples"

    def _audit_table(self) -> FloatArray | None:
        """The features as far as they are a table of numbers, or else band power."""
        candidates = list(self.source.outputs.values()) or [self.source.X]
        tables = [table for each in candidates if (table := _numeric_table(each)) is not None]
        return np.hstack(tables) if tables else power_table(self.facts)

    def release_samples(self) -> None:
        """Keep the samples from being sent to each worker, unless some step will still read them."""
        searches = any(map(_precompute.is_search, _precompute.parts_of(self.estimator)))
        if not searches and all(lookup.step is not None for lookup in self._lookups()):
            self.source.X = None


def _misaligned(X: Any, **columns: Any) -> list[str]:
    indexed = {name: each.index for name, each in {"X": X, **columns}.items() if hasattr(each, "iloc")}
    first = next(iter(indexed), "")
    return [
        f"The index of {name} is that of {first} in another order, but rows are matched by position. Align them first."
        for name, index in indexed.items()
        if index.is_unique and not index.equals(indexed[first]) and set(index) == set(indexed[first])
    ]


def _can_classify(estimator: Any) -> bool:
    if isinstance(estimator, type) or not hasattr(estimator, "__sklearn_tags__"):
        return False
    return is_classifier(estimator) or (hasattr(estimator, "predict") and not is_regressor(estimator))


def _numeric_table(X: Any) -> FloatArray | None:
    if isinstance(X, pd.DataFrame):
        return X.select_dtypes("number").to_numpy(float, na_value=np.nan)
    if isinstance(X, list | tuple) and isinstance(X[0], list | tuple | np.ndarray) and np.ndim(X[0]) == 1:
        X = np.array(X) if len({len(row) for row in X}) == 1 else None
    return X.astype(float) if isinstance(X, np.ndarray) and X.ndim == 2 and X.dtype.kind in "fiu" else None
