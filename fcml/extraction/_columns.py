"""The columns of a cohort's table that a run uses: labels, controls, covariates and sites."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from fcml._support import AnyArray, column_key, find_column, find_control, listing, merge_spellings, require_column
from fcml.cohort import as_covariate
from fcml.evaluation import People
from fcml.extraction._headers import OpenedCohort

_USUAL_DEMOGRAPHICS = (r"age([_(\[].*)?", r"(sex|gender)([_(\[].*)?")
_OF_ILLNESS = re.compile("onset|diagnos|death", re.IGNORECASE)
_USUAL_SITES = ("site", "centre", "center")


def labels_of(opened: OpenedCohort) -> AnyArray:
    table, label = opened.listed.table, opened.listed.label
    return np.full(len(table), "", object) if label is None else table[label].to_numpy(object)


def people_of(opened: OpenedCohort) -> People:
    return People.read(labels_of(opened), opened.listed.table["subject"], len(opened.listed.table))


def control_of(opened: OpenedCohort) -> Any | None:
    classes, named = np.unique(labels_of(opened)).tolist(), opened.recipe.cohort.control
    described = named is None and opened.listed.control in classes
    found = opened.listed.control if described else find_control(classes, named)
    if found is None and "fraction" in opened.recipe.features.kind:
        raise ValueError("The coherence fraction takes its thresholds from the controls: name them with --control.")
    return found


def named_columns_of(table: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    columns = {name: as_covariate(table[require_column(table, name)], table["subject"]) for name in names}
    return pd.DataFrame(columns, index=table.index)


def demographics_of(opened: OpenedCohort) -> pd.DataFrame:
    """The chosen covariates or, without any, age and sex. No other column is taken: a score can give the label away."""
    table, recipe = opened.listed.table, opened.recipe
    for chosen in (*recipe.cohort.covariates, *(name for name in recipe.classifier.confounds if name != "site")):
        if require_column(table, chosen) in (opened.listed.label, "subject", "file"):
            raise ValueError(f"{chosen} cannot be a covariate: it is the label, or names the person.")
    if recipe.cohort.covariates:
        return named_columns_of(table, recipe.cohort.covariates)
    found = pd.DataFrame(index=table.index)
    for pattern in _USUAL_DEMOGRAPHICS:
        # Of several, such as age and age_at_onset, the plainest. An age of onset alone would give the label away.
        matching = (c for c in table if re.fullmatch(pattern, column_key(c)) and not _OF_ILLNESS.search(c))
        name = min(matching, key=len, default=None)
        if name not in (None, opened.listed.label) and table[name].notna().any():
            try:
                found[name] = as_covariate(table[name], table["subject"])
            except ValueError as error:  # nobody asked for this column, so it must not stop the run
                if (note := f"Not used for the demographics: {error}") not in opened.listed.notes:
                    opened.listed.notes.append(note)
    return found


def sites_of(opened: OpenedCohort) -> AnyArray | None:
    table, named = opened.listed.table, opened.recipe.cohort.sites
    name = find_column(table, *_USUAL_SITES) if named is None else require_column(table, named)
    if name is None or name == opened.listed.label:
        return None
    if (missing := table[name].isna()).any() and opened.recipe.evaluation.cv == "sites":
        raise ValueError(f"{name} is missing for {listing(table['subject'][missing])}. Fill it in.")
    return site_names(table[name])


def site_names(column: pd.Series) -> AnyArray:
    """As text, also where sites are numbered."""
    names = column.map(lambda site: "not given" if pd.isna(site) else site if isinstance(site, str) else f"{site:g}")
    return merge_spellings(names)[0].to_numpy(object)


def confounds_of(table: pd.DataFrame, names: Iterable[str], site_column: str | None) -> pd.DataFrame:
    """The columns that a classifier removes. The sites are a category, however they are written."""
    found = pd.DataFrame(index=table.index)
    for name in names:
        as_site = site_column or find_column(table, *_USUAL_SITES)
        column = require_column(table, as_site if name == "site" and as_site else name)
        if (missing := table[column].isna()).any():
            raise ValueError(f"The confound {column} is missing for {listing(table['subject'][missing])}. Fill it in.")
        found[name] = site_names(table[column]) if name == "site" else as_covariate(table[column], table["subject"])
    return found
