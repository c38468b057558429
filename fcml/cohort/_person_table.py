"""The one table that says who is who. Validation, statistics, baselines and saved models all read it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from fcml._support import AnyArray, MissingCovariateError, is_number, listing


@dataclass(frozen=True, kw_only=True)
class PersonTable:
    """A row for each recording, or row of `X`. All columns share one index.

    `covariates` are audited, and make the demographic baseline. `confounds` go to the steps that ask for covariates.
    With `scores`, these are what is predicted, and any `labels` are the diagnoses beside them.
    `sites` are text. `notes` say what was assumed, and `warnings` what may be wrong.
    """

    persons: pd.Series
    labels: pd.Series | None
    control: Any
    sites: pd.Series | None
    covariates: pd.DataFrame
    confounds: pd.DataFrame
    scores: pd.Series | None = None
    ages: pd.Series | None = None
    ids_are_given: bool = True
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.persons)

    def without(self, rows: Any) -> "PersonTable":
        columns = {name: each for name, each in vars(self).items() if isinstance(each, pd.Series | pd.DataFrame)}
        return replace(self, **{name: each.drop(rows) for name, each in columns.items()})

    @property
    def y(self) -> AnyArray:
        """Without labels, everyone has the empty one."""
        return np.full(len(self), "", object) if self.labels is None else self.labels.to_numpy()

    @property
    def site_names(self) -> AnyArray | None:
        return None if self.sites is None else self.sites.fillna("not given").to_numpy(object)

    @property
    def demographics(self) -> pd.DataFrame:
        """The covariates and, once, the site."""
        if self.sites is None:
            return self.covariates
        others = [name for name, column in self.covariates.items() if not column.equals(self.sites)]
        return self.covariates[others].assign(site=self.site_names)

    def per_person(self, columns: pd.DataFrame) -> pd.DataFrame:
        """Indexed by person: the mean of the numbers that are given with their recordings, and the first category."""
        grouped = columns.groupby(self.persons.to_numpy(), sort=False)
        found = {name: grouped[name].mean() if is_number(c) else grouped[name].first() for name, c in columns.items()}
        return pd.DataFrame(found, index=pd.unique(self.persons.to_numpy()))

    def require_sites(self, user: str) -> AnyArray:
        """Every row's site, for `user`, such as "cv=sites", which cannot do without."""
        if self.sites is None:
            raise ValueError(f"{user} needs sites: give sites=, or --sites COLUMN on the command line.")
        if (missing := self.sites.isna()).any():
            raise ValueError(f"{self.sites.name} is missing for {listing(self.persons[missing].unique())}. Fill it in.")
        return self.sites.to_numpy(object)

    def lacking(self, name: str) -> MissingCovariateError:
        return MissingCovariateError(name, f"for {listing(self.persons[self.confounds[name].isna()].unique(), 50)}")

    def check_confounds(self) -> None:
        for name, column in self.confounds.items():
            if column.isna().any():
                raise self.lacking(name)


def in_natural_order(sites: AnyArray) -> list[str]:
    """Site 2 comes before site 10."""
    return sorted(set(sites), key=lambda site: (len(site) if site.isdecimal() else np.inf, site))
