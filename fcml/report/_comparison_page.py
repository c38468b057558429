"""The comparison of groups: its results, its page, and its findings in plain words."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from fcml import viz
from fcml._support import AnyArray, FloatArray, Label, counted, full_name, listing, p_text
from fcml.channels import Regions, head_map, names_several_lobes, scalp_name
from fcml.evaluation._result import RunDescription
from fcml.features import to_matrices
from fcml.features._column_names import (
    as_rise,
    column_facts,
    facts_table,
    meaning_of,
    measure_of,
    parse_connection,
    split_condition,
    view_of,
    window_of,
)
from fcml.report._event_figures import TimeCourses, course_pictures, pac_pictures, ranking_pictures
from fcml.report._folder import Table, run_files, table_files
from fcml.report._page import Picture, effect_pictures, in_condition, picture, render
from fcml.report._waveforms import waveform_section
from fcml.stats._corrections import other_columns
from fcml.stats._differences import group_means
from fcml.viz._connections import has_arrows
from fcml.viz._groups import plot_against_score
from fcml.viz._regions import region_discs

_MOST_ROWS = 15
_MOST_CONTRAST_ROWS = 8
_MOST_PLOTS = 3
_MOST_DRAWN = 12
_HEAD = (3.9, 3.4)
_MOST_VIEWS = 2
_MOST_COMPONENT_PLOTS = 6
# The page shows volts as microvolts, and seconds as milliseconds.
_SCALES = {"evoked": 1e6, "mean_amplitude": 1e6, "peak_amplitude": 1e6, "peak_latency": 1e3}
_TITLES = {
    "feature": "Feature",
    "group": "Group",
    "first": "Group",
    "second": "Against",
    "n": "People",
    "statistic": "Statistic",
    "p_corrected": "Corrected p",
    "p_interaction": "p of group by pair",
    "partial_eta2": "Partial η²",
    "hedges_g": "Unadjusted g",
    "rank_biserial": "Rank-biserial r",
    "estimate": "Difference",
    "se": "Standard error",
    "component": "Component",
    "graph": "Band and measure",
    "n_connections": "Connections",
    "n_higher": "Higher",
    "n_lower": "Lower",
}


@dataclass(frozen=True, kw_only=True, repr=False)
class Comparison:
    """Where groups differ, as `fcml.workflows.compare` returns it.

    Attributes
    ----------
    features : DataFrame
        A row for each person, with the mean of their recordings.
    y : array
        Each person's group.
    tests : DataFrame
        Each feature's test over all groups, with ``p`` and ``p_corrected``.
    test_name, correction, contrast_correction : str
        In words: the test, its correction, and the correction of the contrasts.
    alpha : float
        A corrected p passes if it is below this.
    effects : DataFrame
        The unadjusted effect sizes, from `fcml.stats.effect_sizes`.
    contrasts, mean_contrasts : DataFrame
        Each patient group against the controls, in each feature and in each column of ``band_means``.
    band_means : DataFrame
        For each person, the mean of each measure and band over pairs or channels.
    group_means : DataFrame
        Each group's mean of each feature and band mean, with its 95% interval.
    further : dict
        The title and the table of each further test, under the stem of its file, such as "posthoc".
    components : DataFrame or None
        The components of the network-based statistic, if that was the correction.
    adjusted_for : str
        The names of the covariates, or an empty string.
    fisher_z : bool
        Whether any feature was tested as Fisher's z.
    rises : list of str
        The features and band means that hold a window's connectivity less the baseline's.
    against_zero : DataFrame or None
        Each contrast between two conditions, tested against 0 within each group: its ``mean`` from ``low`` to
        ``high``, the ``statistic``, ``p`` and ``p_corrected``.
    against_zero_test : str
        In words: that test and its correction.
    time_courses : object or None
        Its ``values`` has each person's event-related connectivity over the trial, with no baseline taken off.
    ranking : DataFrame or None
        With TV-PAC and a classifier that ranks, each feature's ``score`` and ``rank``, and whether it would be
        ``kept``. This is computed on everyone, so choosing features by it would leak the labels.
    amplitude_unit : str
        The unit in which the page shows amplitudes. The tables hold volts and seconds.
    score : Series or None
        Each person's clinical score, if one was named.
    class_names : dict
        The full names of the groups, where they are known.
    warnings, notes, methods : list of str
        The audit's findings, the tests that could not be made, and the sentences of the report's methods.
    """

    features: pd.DataFrame
    y: AnyArray
    tests: pd.DataFrame
    test_name: str
    correction: str
    alpha: float
    effects: pd.DataFrame
    further: dict[str, tuple[str, pd.DataFrame]]
    warnings: list[str]
    methods: list[str]
    contrasts: pd.DataFrame
    mean_contrasts: pd.DataFrame
    contrast_correction: str
    band_means: pd.DataFrame
    group_means: pd.DataFrame
    adjusted_for: str
    fisher_z: bool
    score: pd.Series | None
    class_names: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    components: pd.DataFrame | None = None
    rises: list[str] = field(default_factory=list)
    against_zero: pd.DataFrame | None = None
    against_zero_test: str = ""
    time_courses: TimeCourses | None = None
    ranking: pd.DataFrame | None = None
    amplitude_unit: str = "µV"

    def __repr__(self) -> str:
        return "\n".join([self.summary, *(f"Warning: {warning}" for warning in self.warnings)])

    def name_of(self, label: Label) -> str:
        return full_name(label, self.class_names)

    @property
    def n_groups(self) -> int:
        return len(set(self.y))

    @property
    def pairs(self) -> list[tuple[Label, Label]]:
        return list(self.contrasts[["first", "second"]].drop_duplicates().itertuples(index=False, name=None))

    @property
    def passing_components(self) -> pd.DataFrame | None:
        return None if self.components is None else self.components[self.components["p_corrected"] < self.alpha]

    @property
    def summary(self) -> str:
        if (tests := self.against_zero) is None:
            return self._between_groups
        passing = (tests["p_corrected"] < self.alpha).groupby(tests["group"], sort=False).sum()
        counts = listing((f"{n:,} in {self.name_of(group)}" for group, n in passing.items()), len(passing))
        return (
            f"{self._between_groups} Features whose contrast between conditions differs from zero: {counts}, "
            f"of {len(tests) // len(passing):,}, by {self.against_zero_test}."
        )

    @property
    def _between_groups(self) -> str:
        groups = f"the groups of {len(self.y)} people, by {self.test_name} at p < {self.alpha:g} {self.correction}"
        if (passing := self.passing_components) is None:
            n_passing = int((self.tests["p_corrected"] < self.alpha).sum())
            return f"{n_passing:,} of {len(self.tests):,} features differ between {groups}."
        held = f" ({counted(int(passing['n_connections'].sum()), 'connection')})" if len(passing) else ""
        text = (
            f"{counted(len(passing), 'component')}{held} {'differs' if len(passing) == 1 else 'differ'} between "
            f"{groups}. The inference is on components, not on single connections."
        )
        if len(others := other_columns(self.tests)):
            n_passing = int((others["p_corrected"] < self.alpha).sum())
            text += (
                f" Of {len(others):,} other features, {n_passing:,} differ after their own max-statistic correction."
            )
        return text


def comparison_files(comparison: Comparison, about: RunDescription) -> dict[str, str]:
    tables = {
        Table.TESTS: comparison.tests,
        Table.EFFECTS: comparison.effects,
        Table.CONTRASTS: comparison.contrasts,
        Table.MEAN_CONTRASTS: comparison.mean_contrasts,
        Table.GROUP_MEANS: comparison.group_means,
    }
    tables |= {Table(stem): table for stem, (_, table) in comparison.further.items()}
    tables |= {} if comparison.components is None else {Table.COMPONENTS: comparison.components}
    tables |= {} if comparison.against_zero is None else {Table.AGAINST_ZERO: comparison.against_zero}
    tables |= {} if comparison.ranking is None else {Table.RANKING: comparison.ranking}
    if comparison.time_courses is not None:
        tables[Table.TIME_COURSES] = group_means(comparison.time_courses.values, comparison.y)
    return table_files(tables) | {"report.html": comparison_report(comparison, about)} | run_files(about)


def comparison_report(comparison: Comparison, about: RunDescription) -> str:
    comparison = _in_units(_with_rises_named(comparison))
    leading = _smallest_p(comparison.tests, _MOST_ROWS)
    in_windows, plotted = _erp_components(comparison)
    distributions = [
        _distribution(comparison, name) for name in leading["feature"][:_MOST_PLOTS] if name not in plotted
    ]
    courses, ranking = comparison.time_courses, comparison.ranking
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
        about=about,
        waveforms=waveform_section(about),
        comparison=comparison,
        contrasts=[_contrast(comparison, *pair, about.regions) for pair in comparison.pairs],
        group_means=_group_means(comparison),
        has_means_over_time=any(column_facts(name).band == "mean" for name in comparison.band_means),
        has_connections=any(map(parse_connection, comparison.features)),
        in_windows=in_windows,
        in_windows_pictures=[_distribution(comparison, name) for name in plotted],
        against_zero=_against_zero(comparison),
        courses=[] if courses is None else course_pictures(courses, comparison.y),
        pac=list(pac_pictures(comparison.features, comparison.y, comparison.tests, comparison.pairs)),
        ranking=[] if ranking is None else list(ranking_pictures(ranking)),
        leading=_titled(leading, comparison),
        components=None if components is None else _titled(components.head(8), comparison),
        distributions=distributions,
        further=further,
        scores={
            stem: (title, n, rows.rename(columns={"Statistic": "rho"})) for stem, (title, n, rows) in scores.items()
        },
        scatters=_scatters(comparison),
    )


def _with_rises_named(comparison: Comparison) -> Comparison:
    """Rename the rises over a baseline for the page, since a column's own name tells only of its measure."""
    if not comparison.rises:
        return comparison
    views = (connection.view for name in comparison.rises if (connection := parse_connection(name)))
    shown = {name: as_rise(name) for name in (*comparison.rises, *views)}

    def renamed(table: pd.DataFrame) -> pd.DataFrame:
        named = (column for column in ("feature", "graph") if column in table)
        return table.assign(**{column: [shown.get(name, name) for name in table[column]] for column in named})

    return replace(
        comparison,
        features=comparison.features.rename(columns=shown),
        band_means=comparison.band_means.rename(columns=shown),
        tests=renamed(comparison.tests),
        contrasts=renamed(comparison.contrasts),
        mean_contrasts=renamed(comparison.mean_contrasts),
        group_means=renamed(comparison.group_means),
        against_zero=None if comparison.against_zero is None else renamed(comparison.against_zero),
        components=None if comparison.components is None else renamed(comparison.components),
        further={stem: (title, renamed(table)) for stem, (title, table) in comparison.further.items()},
    )


def _in_units(comparison: Comparison) -> Comparison:
    """Put amplitudes and latencies into the units of the page, which `_label` names."""

    def scales(names: Iterable[str]) -> FloatArray:
        return np.array([_SCALES.get(column_facts(name).measure, 1.0) for name in names])

    def scaled(table: pd.DataFrame) -> pd.DataFrame:
        sizes = table.filter(["mean", "difference", "low", "high"])
        return table.assign(**sizes.mul(scales(table["feature"]), axis=0))

    return replace(
        comparison,
        features=comparison.features * scales(comparison.features),
        band_means=comparison.band_means * scales(comparison.band_means),
        contrasts=scaled(comparison.contrasts),
        mean_contrasts=scaled(comparison.mean_contrasts),
        group_means=scaled(comparison.group_means),
        against_zero=None if comparison.against_zero is None else scaled(comparison.against_zero),
    )


def _label(comparison: Comparison, name: str, words: Callable[[str], str] | None = None) -> str:
    """Put a column into words, with its unit if it has one."""
    text, measure = (words or column_in_words)(name), column_facts(name).measure
    if measure not in _SCALES:
        return text
    return f"{text}, in {'ms' if measure == 'peak_latency' else comparison.amplitude_unit}"


def _distribution(comparison: Comparison, name: str) -> Picture:
    label = _label(comparison, name)
    draw = partial(viz.plot_distributions, comparison.features[name], comparison.y, label=label)
    return picture(draw, f"Each person's {label}, over the group's median and quartiles.")


def _erp_components(comparison: Comparison) -> tuple[pd.DataFrame | None, list[str]]:
    """Make the table of components such as the P300, and choose those to plot.

    Where they are many, each measure, window and condition is given at its channel with the smallest p.
    """
    tests = comparison.tests[[column_facts(name).is_component for name in comparison.tests["feature"]]]
    if tests.empty:
        return None, []
    by_p = tests.sort_values("p", kind="stable")
    clearest = by_p[~by_p["feature"].map(view_of).duplicated()]
    shown = tests if len(tests) <= 2 * _MOST_ROWS else clearest.head(2 * _MOST_ROWS).sort_index()
    columns = {"Component": [_label(comparison, name) for name in shown["feature"]]}
    columns |= _means_by_group(comparison, shown["feature"])
    table = pd.DataFrame(columns | {"p": list(shown["p"]), "Corrected p": list(map(p_text, shown["p_corrected"]))})
    table.attrs["n_tested"] = len(tests)
    return table, clearest.head(_MOST_COMPONENT_PLOTS).sort_index()["feature"].tolist()


def _against_zero(comparison: Comparison) -> pd.DataFrame | None:
    """Make a table of each group's clearest contrasts between conditions."""
    if comparison.against_zero is None:
        return None
    groups = comparison.against_zero.groupby("group", sort=False)
    rows = pd.concat([_smallest_p(own, _MOST_CONTRAST_ROWS) for _, own in groups])
    return pd.DataFrame(
        {
            "Feature": [_label(comparison, name) for name in rows["feature"]],
            "Group": rows["group"].map(comparison.name_of),
            "Mean (95% interval)": _with_interval(rows, "mean"),
            "p": rows["p"],
            "Corrected p": rows["p_corrected"].map(p_text),
        }
    )


def _contrast(comparison: Comparison, first: Label, second: Label, regions: Regions | None = None) -> dict[str, object]:
    """Make the content of the page's section on two groups."""
    features, means = (
        table[(table["first"] == first) & (table["second"] == second)]
        for table in (comparison.contrasts, comparison.mean_contrasts)
    )
    sizes, components = features.set_index("feature")["g"], comparison.passing_components
    passing = features["feature"][features["p_corrected"] < comparison.alpha].tolist()
    label = "Adjusted g" if comparison.adjusted_for else "Hedges' g"
    labels = f"{first} minus {second}"
    return {
        "title": f"{comparison.name_of(first)} against {comparison.name_of(second)}",
        "labels": labels,
        "finding": finding(features, means, comparison.alpha, comparison.name_of),
        "n_passing": len(passing),
        "means": _differences(comparison, _smallest_p(means, _MOST_ROWS).sort_index(), label),
        "leading": _differences(comparison, _smallest_p(features, _MOST_CONTRAST_ROWS), label),
        "heads": [_of_contrast(each, labels) for each in effect_pictures(sizes, label, passing, regions)],
        "components": []
        if components is None
        else component_pictures(components, comparison.tests, sizes, label, regions),
    }


def _of_contrast(drawn: Picture, labels: str) -> Picture:
    """Put the contrast into the caption. It names the figure's file, which must be told from other contrasts'."""
    first, _, rest = f"{drawn.caption} ".partition(". ")
    return drawn._replace(caption=f"{first} ({labels}). {rest}".strip())


def _smallest_p(table: pd.DataFrame, n: int) -> pd.DataFrame:
    return table.sort_values("p", kind="stable").head(n)


def _with_interval(table: pd.DataFrame, column: str) -> list[str]:
    return [_interval_text(row) for row in table[[column, "low", "high"]].to_numpy(float)]


def _interval_text(row: FloatArray) -> str:
    """Write an estimate and its interval. All have the decimals of the largest, so an end near 0 reads as that."""
    largest = np.abs(row[np.isfinite(row)]).max(initial=0)
    form = f".{2 - int(np.floor(np.log10(largest)))}f" if 1e-4 <= largest < 1e3 else "#.3g"
    return "{} ({} to {})".format(*(format(value, form) for value in row))


def _differences(comparison: Comparison, table: pd.DataFrame, label: str) -> pd.DataFrame:
    sizes = {"Difference (95% interval)": _with_interval(table, "difference"), label: table["g"].map("{:.2f}".format)}
    tests = {"p": table["p"], _TITLES["p_corrected"]: table["p_corrected"].map(p_text)}
    return pd.DataFrame({_TITLES["feature"]: table["feature"].map(partial(_label, comparison)), **sizes, **tests})


def _group_means(comparison: Comparison) -> pd.DataFrame:
    """Make a table with a row for each of the band means with the smallest p, and a column for each group."""
    tests = comparison.further["means"][1]
    tests = tests[[not column_facts(name).is_component for name in tests["feature"]]]
    names = _smallest_p(tests, _MOST_ROWS).sort_index()["feature"]
    columns = {"Band and measure": [_label(comparison, name, _mean_in_words) for name in names]}
    return pd.DataFrame(columns | _means_by_group(comparison, names))


def _means_by_group(comparison: Comparison, names: pd.Series) -> dict[str, list[str]]:
    columns = {}
    for group, own in comparison.group_means.groupby("group", sort=False):
        title = f"{comparison.name_of(group)}, n\u00a0=\u00a0{own['n'].iloc[0]}"
        columns[title] = _with_interval(own.set_index("feature").loc[names], "mean")
    return columns


def _titled(table: pd.DataFrame, comparison: Comparison) -> pd.DataFrame:
    """Put a table of tests into the words of the page, and drop the columns that only its file needs."""
    hidden = ["df_group", "df_residual", "channels", *(["hedges_g"] if comparison.adjusted_for else [])]
    table = table.drop(columns=hidden, errors="ignore")
    words: dict[str, Callable[..., str]] = {
        "feature": column_in_words,
        "graph": _view_in_words,
        "p_corrected": p_text,
        "p_interaction": p_text,
    }
    words |= dict.fromkeys(("group", "first", "second"), comparison.name_of)
    worded = {name: table[name].map(words[name]) for name in words if name in table}
    return table.assign(**worded).rename(columns=_TITLES)


def _scatters(comparison: Comparison) -> list[Picture]:
    """Plot the score against the band mean with the smallest p overall, then those with the smallest in patients."""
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
        title = f"Mean {_mean_in_words(name)} against {comparison.score.name}"
        rho = "Partial rho" if comparison.adjusted_for else "Rho"
        draw = partial(plot_against_score, comparison.band_means[name], comparison.score, comparison.y, names)
        caption = f"{title}. Each dot is a person, as observed. {rho}, with corrected p: {results}."
        pictures.append(picture(partial(draw, label=_label(comparison, name)), caption, (3.9, 3.6)))
    return pictures


def component_pictures(
    components: pd.DataFrame, tests: pd.DataFrame, effects: pd.Series, label: str, regions: Regions | None = None
) -> list[Picture]:
    """Draw the largest components of the network, coloured by `effects`. Channels without a place get a matrix."""
    drawn = components.head(_MOST_DRAWN)
    members = [effects[tests["feature"][tests["component"] == number]] for number in drawn["component"]]
    limit = max((float(own[np.isfinite(own)].abs().max()) for own in members if np.isfinite(own).any()), default=1.0)
    pictures = []
    for row, own in zip(drawn.itertuples(), members, strict=True):
        values = own.clip(-limit, limit)
        matrix = to_matrices(values, neutral=0)[row.graph]
        names = list(matrix.index)
        if region_discs(names, regions) or (all(map(scalp_name, names)) and len(head_map(names)) == len(names)):
            draw = partial(
                viz.plot_connections,
                values,
                n_strongest=len(values),
                limit=limit,
                label=label,
                neutral=0,
                regions=regions,
            )
        else:
            draw = partial(viz.plot_matrix, matrix, limit=limit, label=label)
        caption = f"Component {row.component}, in {_view_in_words(row.graph)}: p = {p_text(row.p_corrected)}."
        if has_arrows(row.graph):
            caption += " A positive effect is a shift towards an arrow's tail, or a matrix's row, leading."
        pictures.append(picture(draw, caption, _HEAD))
    return pictures


def _view_in_words(view: str) -> str:
    """Turn `coh2:alpha` into "alpha magnitude-squared coherence"."""
    feature, condition = split_condition(view)
    measure, *rest = feature.split(":")
    return in_condition(", ".join([" ".join([*rest[:1], meaning_of(measure)]), *rest[1:]]), condition)


def _mean_in_words(name: str) -> str:
    if column_facts(name).is_component:
        return column_in_words(name)
    feature, condition = split_condition(name)
    return in_condition(", ".join(filter(None, [_view_in_words(view_of(feature)), window_of(feature)])), condition)


def column_in_words(name: str) -> str:
    """Turn `coh2:alpha:O1~O2@closed` into "alpha magnitude-squared coherence, O1~O2 (closed)"."""
    feature, condition = split_condition(name)
    view = view_of(feature)
    return in_condition(", ".join([_view_in_words(view), *feature.split(":")[view.count(":") + 1 :]]), condition)


def finding(features: pd.DataFrame, means: pd.DataFrame, alpha: float, name_of: Callable[[Label], str]) -> str:
    """Put one contrast in a sentence. It names the bands in which most features pass, or else those whose means do.

    Pairs outnumber channels, so the band with the smallest p is named too: it may be one of power.
    """
    first, second = (name_of(features[side].iloc[0]) for side in ("first", "second"))
    views = features["feature"].map(view_of)
    passing = features[features["p_corrected"] < alpha].sort_values("p", kind="stable")
    by_view = sorted(passing.groupby(views, sort=False), key=lambda item: -len(item[1]))
    ends = {end for name in features["feature"] if (link := parse_connection(name)) for end in (link.a, link.b)}
    has_front = all(map(scalp_name, ends)) or names_several_lobes(ends)
    parts = [_counted_change(str(view), own, features["feature"][views == view], has_front) for view, own in by_view]
    clearest = [view for view, _ in by_view].index(view_of(passing["feature"].iloc[0])) if parts else 0
    if not parts:
        passing = means[means["p_corrected"] < alpha].sort_values("p", kind="stable")
        parts = [
            f"mean {_mean_in_words(name)} was {_change(name, sign, is_pair=True, has_front=has_front)}"
            for name, sign in zip(passing["feature"], passing["sign"], strict=True)
        ]
    if not parts:
        return f"{first} against {second}: no difference passed the test."
    text, n_others = f"{first} against {second}: {'; '.join(parts[:_MOST_VIEWS])}.", len(parts) - _MOST_VIEWS
    if clearest >= _MOST_VIEWS:
        text, n_others = f"{text} Most clearly, {parts[clearest]}.", n_others - 1
    if n_others > 0:
        text += f" They also differed in {counted(n_others, 'other combination')} of band and measure."
    return text


def _counted_change(view: str, passing: pd.DataFrame, tested: pd.Series, has_front: bool) -> str:
    # A summary such as `global` is no connection, and bins of time would count each connection several times.
    are_connections = all(map(parse_connection, tested)) and facts_table(tested)["time"].isna().all()
    noun = "connection" if are_connections else "channel" if column_facts(tested.iloc[0]).is_component else "feature"
    rows = zip(passing["feature"], passing["sign"], strict=True)
    counts = pd.Series([_change(view, sign, bool(parse_connection(name)), has_front) for name, sign in rows])
    changes = " and ".join(f"{change} in {n:,}" for change, n in counts.value_counts().items())
    return f"{_view_in_words(view)} was {changes} of {counted(len(tested), noun)}"


def _change(view: str, sign: int, is_pair: bool, has_front: bool) -> str:
    """Word a difference. Without `has_front`, the names of the pairs' ends do not say which lies in front."""
    measure = measure_of(view)
    if measure and is_pair and measure.directed and has_front:
        return "more front-to-back" if sign > 0 else "more back-to-front"
    if measure and is_pair and measure.antisymmetric:
        # Its sign follows the order of the channels.
        return "different"
    if column_facts(view).measure == "peak_latency":
        return "longer" if sign > 0 else "shorter"
    return "higher" if sign > 0 else "lower"
