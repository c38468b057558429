"""The columns of a cohort's table that a run uses: labels, controls, covariates and sites."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from fcml._support.labels import find_control
from fcml._support.messages import listing
from fcml._support.types import AnyArray
from fcml.cohort._tables import as_covariate, column_key, find_column, merge_spellings, require_column
from fcml.evaluation._people import People
from fcml.study._survey import Survey

_USUAL_DEMOGRAPHICS = (r"age([_(\[].*)?", r"(sex|gender)([_(\[].*)?")
_OF_ILLNESS = re.compile("onset|diagnos|death", re.IGNORECASE)
_USUAL_SITES = ("site", "centre", "center")


def labels(survey: Survey) -> AnyArray:
    table, label = survey.roster.table, survey.roster.label
    return np.full(len(table), "", object) if label is None else table[label].to_numpy(object)


def people(survey: Survey) -> People:
    return People.read(labels(survey), survey.roster.table["subject"], len(survey.roster.table))


def control(survey: Survey) -> Any | None:
    classes, named = np.unique(labels(survey)).tolist(), survey.recipe.cohort.control
    described = named is None and survey.roster.control in classes
    found = survey.roster.control if described else find_control(classes, named)
    if found is None and "fraction" in survey.recipe.features.kind:
        raise ValueError("The coherence fraction takes its thresholds from the controls: name them with --control.")
    return found


def named_columns(table: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    columns = {name: as_covariate(table[require_column(table, name)], table["subject"]) for name in names}
    return pd.DataFrame(columns, index=table.index)


def demographics(survey: Survey) -> pd.DataFrame:
    """The chosen covariates or, without any, age and sex. No other column is taken: a score can give the label away."""
    table, recipe = survey.roster.table, survey.recipe
    for chosen in (*recipe.cohort.covariates, *(name for name in recipe.classifier.confounds if name != "site")):
        if require_column(table, chosen) in (survey.roster.label, "subject", "file"):
            raise ValueError(f"{chosen} cannot be a covariate: it is the label, or names the person.")
    if recipe.cohort.covariates:
        return named_columns(table, recipe.cohort.covariates)
    found = pd.DataFrame(index=table.index)
    for pattern in _USUAL_DEMOGRAPHICS:
        # Of several, such as age and age_at_onset, the plainest. An age of onset alone would give the label away.
        matching = (c for c in table if re.fullmatch(pattern, column_key(c)) and not _OF_ILLNESS.search(c))
        name = min(matching, key=len, default=None)
        if name not in (None, survey.roster.label) and table[name].notna().any():
            try:
                found[name] = as_covariate(table[name], table["subject"])
            except ValueError as error:  # nobody asked for this column, so it must not stop the run
                if (note := f"Not used for the demographics: {error}") not in survey.roster.notes:
                    survey.roster.notes.append(note)
    return found


def sites(survey: Survey) -> AnyArray | None:
    table, named = survey.roster.table, survey.recipe.cohort.sites
    name = find_column(table, *_USUAL_SITES) if named is None else require_column(table, named)
    if name is None or name == survey.roster.label:
        return None
    if (missing := table[name].isna()).any() and survey.recipe.evaluation.cv == "sites":
        raise ValueError(f"{name} is missing for {listing(table['subject'][missing])}. Fill it in.")
    return site_names(table[name])


def site_names(column: pd.Series) -> AnyArray:
    """As text, also where sites are numbered."""
    names = column.map(lambda site: "not given" if pd.isna(site) else site if isinstance(site, str) else f"{site:g}")
    return merge_spellings(names)[0].to_numpy(object)


def confounds(table: pd.DataFrame, names: Iterable[str], site_column: str | None) -> pd.DataFrame:
    """The columns that a classifier removes. The sites are a category, however they are written."""
    found = pd.DataFrame(index=table.index)
    for name in names:
        as_site = site_column or find_column(table, *_USUAL_SITES)
        column = require_column(table, as_site if name == "site" and as_site else name)
        if (missing := table[column].isna()).any():
            raise ValueError(f"The confound {column} is missing for {listing(table['subject'][missing])}. Fill it in.")
        found[name] = site_names(table[column]) if name == "site" else as_covariate(table[column], table["subject"])
    return found
