"""The report of group statistics."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fcml import viz
from fcml._support import FloatArray, p_text
from fcml.features import view_of
from fcml.report._comparison import Comparison
from fcml.report._components import component_pictures
from fcml.report._group_words import TITLES, column_in_words, finding, view_in_words
from fcml.report._maps import effect_pictures
from fcml.report._page import Background, Picture, picture, render
from fcml.viz import plot_score

_MOST_ROWS = 15
_MOST_CONTRAST_ROWS = 8
_MOST_PLOTS = 3


class _Contrast(NamedTuple):
    """`labels` is short, as in "A minus C", and `title` has the full names."""

    title: str
    labels: str
    finding: str
    n_passing: int
    means: pd.DataFrame
    leading: pd.DataFrame
    heads: list[Picture]
    components: list[Picture]


def comparison_report(comparison: Comparison, background: Background) -> str:
    leading = _smallest_p(comparison.tests, _MOST_ROWS)
    distributions = [
        picture(
            partial(viz.plot_distributions, comparison.features[name], comparison.y, label=column_in_words(name)),
            f"Each person's {column_in_words(name)}, over the group's median and quartiles.",
        )
        for name in leading["feature"].head(_MOST_PLOTS)
    ]
    further = {
        stem: (title, len(table), _titled(_smallest_p(table, _MOST_ROWS), comparison))
        for stem, (title, table) in comparison.further.items()
    }
    scores = {stem: further.pop(stem) for stem in ("score", "score_within") if stem in further}
    if comparison.n_groups == 2:
        # The one contrast has shown these tests.
        del further["means"]
    components = comparison.components
    return render(
        "comparison.html",
        background,
        comparison=comparison,
        contrasts=[_contrast(comparison, *pair) for pair in comparison.pairs],
        group_means=_group_means(comparison),
        leading=_titled(leading, comparison),
        components=None if components is None else _titled(components.head(8), comparison),
        distributions=distributions,
        further=further,
        scores={
            stem: (title, n, rows.rename(columns={"Statistic": "rho"})) for stem, (title, n, rows) in scores.items()
        },
        scatters=_scatters(comparison),
    )


def _contrast(comparison: Comparison, first: Any, second: Any) -> _Contrast:
    features, means = (
        table[(table["first"] == first) & (table["second"] == second)]
        for table in (comparison.contrasts, comparison.mean_contrasts)
    )
    sizes, components = features.set_index("feature")["g"], comparison.passing_components
    passing = features["feature"][features["p_corrected"] < comparison.alpha].tolist()
    label = "Adjusted g" if comparison.adjusted_for else "Hedges' g"
    labels = f"{first} minus {second}"
    return _Contrast(
        title=f"{comparison.name_of(first)} against {comparison.name_of(second)}",
        labels=labels,
        finding=finding(features, means, comparison.alpha, comparison.name_of),
        n_passing=len(passing),
        means=_differences(_smallest_p(means, _MOST_ROWS).sort_index(), label),
        leading=_differences(_smallest_p(features, _MOST_CONTRAST_ROWS), label),
        heads=[_of_contrast(each, labels) for each in effect_pictures(sizes, label, passing)],
        components=[] if components is None else component_pictures(components, comparison.tests, sizes, label),
    )


def _of_contrast(drawn: Picture, labels: str) -> Picture:
    """A figure's file is named by its caption, and must be told from those of the other contrasts."""
    first, _, rest = f"{drawn.caption} ".partition(". ")
    return drawn._replace(caption=f"{first} ({labels}). {rest}".strip())


def _smallest_p(table: pd.DataFrame, n: int) -> pd.DataFrame:
    return table.sort_values("p", kind="stable").head(n)


def _with_interval(table: pd.DataFrame, column: str) -> list[str]:
    return [_interval_text(row) for row in table[[column, "low", "high"]].to_numpy(float)]


def _interval_text(row: FloatArray) -> str:
    """All three with the decimals that give the largest three digits, so that an end near 0 reads as that."""
    largest = np.abs(row[np.isfinite(row)]).max(initial=0)
    form = f".{2 - int(np.floor(np.log10(largest)))}f" if 1e-4 <= largest < 1e3 else "#.3g"
    return "{} ({} to {})".format(*(format(value, form) for value in row))


def _differences(table: pd.DataFrame, label: str) -> pd.DataFrame:
    sizes = {"Difference (95% interval)": _with_interval(table, "difference"), label: table["g"].map("{:.2f}".format)}
    tests = {"p": table["p"], TITLES["p_corrected"]: table["p_corrected"].map(p_text)}
    return pd.DataFrame({TITLES["feature"]: table["feature"].map(column_in_words), **sizes, **tests})


def _group_means(comparison: Comparison) -> pd.DataFrame:
    """A row for each of the band means with the smallest p, and a column for each group."""
    names = _smallest_p(comparison.further["means"][1], _MOST_ROWS).sort_index()["feature"]
    columns = {"Band and measure": [view_in_words(view_of(name)) for name in names]}
    for group, own in comparison.group_means.groupby("group", sort=False):
        title = f"{comparison.name_of(group)}, n\u00a0=\u00a0{own['n'].iloc[0]}"
        columns[title] = _with_interval(own.set_index("feature").loc[names], "mean")
    return pd.DataFrame(columns)


def _titled(table: pd.DataFrame, comparison: Comparison) -> pd.DataFrame:
    hidden = ["df_group", "df_residual", "channels", *(["hedges_g"] if comparison.adjusted_for else [])]
    table = table.drop(columns=hidden, errors="ignore")
    words: dict[str, Any] = {
        "feature": column_in_words,
        "graph": view_in_words,
        "p_corrected": p_text,
        "p_interaction": p_text,
    }
    words |= dict.fromkeys(("group", "first", "second"), comparison.name_of)
    return table.assign(**{name: table[name].map(words[name]) for name in words if name in table}).rename(
        columns=TITLES
    )


def _scatters(comparison: Comparison) -> list[Picture]:
    """The band mean with the smallest p over everyone, and then those with the smallest among patients."""
    if comparison.score is None:
        return []
    overall = comparison.further["score"][1]
    within = comparison.further["score_within"][1] if "score_within" in comparison.further else None
    ranked = pd.concat([_smallest_p(overall, 1), (overall if within is None else within).sort_values("p")])
    names, pictures = {label: comparison.name_of(label) for label in comparison.y}, []
    for name in ranked["feature"].unique()[:_MOST_PLOTS]:
        rows = [("over all groups", row) for row in overall[overall["feature"] == name].itertuples()]
        if within is not None:
            own = within[within["feature"] == name]
            rows += [(f"within {comparison.name_of(row.group)}", row) for row in own.itertuples()]
        results = "; ".join(f"{row.statistic:.2f} {where} (p = {p_text(row.p_corrected)})" for where, row in rows)
        title = f"Mean {view_in_words(view_of(name))} against {comparison.score.name}"
        rho = "Partial rho" if comparison.adjusted_for else "Rho"
        draw = partial(
            plot_score, comparison.band_means[name], comparison.score, comparison.y, names, label=column_in_words(name)
        )
        pictures.append(
            picture(
                draw, f"{title}. Each dot is a person, as observed. {rho}, with corrected p: {results}.", (3.9, 3.6)
            )
        )
    return pictures
