"""A methods paragraph, made from the recipe."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

import fcml
from fcml._support import counted, listing
from fcml.cleaning import Layout, describe_filters
from fcml.evaluation import Scheme
from fcml.features import in_words
from fcml.recipes._classifier_kinds import CLASSIFIER_KINDS
from fcml.recipes._estimator import regression_form
from fcml.recipes._feature_kinds import FEATURE_KINDS
from fcml.recipes._plan import FeaturePlan, learnt_steps, reading_step
from fcml.recipes._schema import ClassifierSettings, Recipe
from fcml.signal import MARKERS, describe_band

_ESTIMATES = {"fourier": "Fourier spectra", "multitaper": "multitaper spectra", "morlet": "Morlet wavelets"}
_BALANCES = {
    "weights": "class weights",
    "smote": "SMOTE",
    "undersample": "under-sampling",
    None: "no balancing of classes",
}


def methods_paragraph(recipe: Recipe, layout: Layout | None, analysis: Iterable[str] | None) -> str:
    """`analysis` holds the sentences on the classifier, or on the group statistics. None ends with the epochs.

    Without a `layout`, no signals were read.
    """
    sentences = []
    if layout is not None:
        sentences += [*_cleaning(recipe, layout), *_epochs(recipe, layout)]
        sentences += [] if analysis is None else _features(recipe, layout)
    sentences += analysis or ()
    return " ".join([*sentences, f"The analysis used fcml {fcml.__version__}."])


def _cleaning(recipe: Recipe, layout: Layout) -> Iterator[str]:
    clean = recipe.clean
    filters = describe_filters(clean, layout.sfreq / 2, below=True)
    filtered = f", after zero-phase IIR filtering ({listing(filters)})" if filters else ", unfiltered"
    yield f"EEG from {counted(len(layout.channels), 'channel')} was analysed at {layout.sfreq:g} Hz{filtered}."
    found = "marked bad, flat or outlying" if clean.find_bad else "marked bad"
    yield f"Channels that were {found} were to be interpolated by spherical splines, up to {clean.max_bad} a recording."
    if clean.ica:
        yield "Eye and heart components were removed by extended-infomax ICA."
    yield {
        "average": "The reference was the average.",
        "recorded": "The reference was kept as recorded.",
        "bipolar": f"From these, {len(layout.outputs)} bipolar derivations were formed.",
        "laplacian": "The surface Laplacian was then taken by spherical splines (MNE's current source density, "
        f"stiffness 4, regularisation 1e-5), at {'the recorded' if layout.positions else 'standard'} positions.",
    }[clean.reference]


def _epochs(recipe: Recipe, layout: Layout) -> Iterator[str]:
    epochs = recipe.epochs
    part = f"the first {epochs.duration:g} s of " if epochs.duration else ""
    part += f"the stretches marked {' or '.join(epochs.annotation)}" if epochs.annotation else "each recording"
    if epochs.events:
        events = f"{' or '.join(epochs.conditions)} events" if epochs.conditions else "all events"
        yield f"Trials from {layout.span[0]:g} to {layout.span[1]:g} s around {events} were cut from {part}."
    else:
        overlap = f", overlapping by {epochs.overlap:.0%}," if epochs.overlap else ""
        yield f"Epochs of {epochs.length:g} s{overlap} were cut from {part}, never across a boundary."
    if epochs.reject:
        yield (
            f"Those whose log peak-to-peak lay over {epochs.reject:g} robust deviations above the person's median "
            "were dropped."
        )
    if epochs.count:
        yield f"The first {epochs.count} of each recording were kept."


def _features(recipe: Recipe, layout: Layout) -> Iterator[str]:
    settings, steps = recipe.features, FeaturePlan(recipe, layout).steps
    words = {
        "pairs": f"the pair groups {listing(settings.pair_groups)}"
        if settings.pair_groups
        else f"{listing(settings.pairs)} pairs",
        "picks": listing(settings.picks) or "each channel",
        "power": ("log " if settings.log else "") + ("relative" if settings.relative else "absolute"),
        "markers": listing(map(in_words, settings.markers or MARKERS)),
        "orthogonal": "orthogonalised " if settings.orthogonalize else "",
        "estimate": _ESTIMATES[settings.mode],
        "draws": f"{settings.n_draws} draws of {settings.draw_size} trials" if settings.n_draws else "all trials",
    }

    def describe(kind: str, step: Any) -> str:
        record, inner = FEATURE_KINDS[kind], settings.reading_kind(kind)
        own = {"inner": describe(inner, reading_step(step))} if inner != kind else {}
        measures = " and ".join(map(in_words, getattr(step, "measures_", ())))
        return record.wording.format(step=step, measures=measures, **words, **own, **record.words(step))

    parts = [describe(kind, step) for kind, step in steps.items()]
    yield f"The features were {'; '.join(parts)}."
    used = (band for step in steps.values() for band in getattr(step, "edges_", step.bands_).items())
    if bands := dict.fromkeys(describe_band(*band) for band in used):
        yield f"The bands were {listing(bands, 30)}."
    if any(getattr(step, "segment_size", None) for step in steps.values()):
        unit = "windows" if settings.window and settings.across == "epochs" else "epochs"
        yield f"Resting features were computed in runs of {settings.segment_size} {unit}, and the runs were averaged."


def _filled(wording: str, settings: ClassifierSettings, **words: str) -> str:
    """A tuned key goes by its name, since the recipe's value for it is not used."""
    for key in settings.tune:
        wording = re.sub(rf"{{{key}(:.*?)?}}", "a tuned share" if key == "variance" else key, wording)
    return wording.format(**vars(settings), **words)


def _classifier(settings: ClassifierSettings, n_classes: int) -> str:
    kind = CLASSIFIER_KINDS[settings.kind]
    ranking = f"bootstrap rank-sum ({settings.n_bootstrap} resamples)" if settings.n_bootstrap else "rank-sum"
    details = []
    if "C" in kind.tunable and "C" in settings.tune:
        details.append("a tuned inverse penalty C")
    elif "C" in kind.tunable and settings.C:
        details.append(f"inverse penalty C = {settings.C:g}")
    model = _filled(kind.wording, settings, ranking=ranking, logistic="multinomial " * (n_classes > 2) + "logistic")
    return f"{model} ({listing([*details, _BALANCES[settings.balance]])})"


def describe_regression(recipe: Recipe) -> Iterator[str]:
    model = _filled(regression_form(recipe).wording, recipe.classifier)
    each = ", one for each measure, with their predictions averaged" if recipe.classifier.ensemble else ""
    yield f"{recipe.cohort.target} was predicted by {model}{each}."
    yield "The penalty was chosen by leaving out training people, within each fit."
    if recipe.cohort.label is None and any(step.needs_control for step in learnt_steps(recipe).values()):
        yield "With no diagnoses, the features' thresholds were learnt from all training people in place of controls."


def describe_validation(recipe: Recipe, scheme: str, tuned: Iterable[str] = (), n_classes: int = 2) -> Iterator[str]:
    settings, is_score = recipe.classifier, recipe.cohort.target is not None
    if is_score:
        yield from describe_regression(recipe)
        yield "A person's scores and predictions were each averaged over their recordings."
    else:
        each = ", one for each measure, with their probabilities averaged" if settings.ensemble else ""
        yield f"The classifier was {_classifier(settings, n_classes)}{each}."
    if settings.harmonize:
        kept = f", preserving the linear effects of {listing(settings.harmonize_keep)}" * bool(settings.harmonize_keep)
        yield f"The features were first harmonised between sites by parametric empirical Bayes ComBat{kept}."
    if settings.confounds:
        when = "then" if settings.harmonize else "first"
        yield f"The linear effects of {listing(settings.confounds)} were {when} removed from the features."
    if settings.tune:
        grids = (f"{name} (among {listing((f'{v:g}' for v in own), len(own))})" for name, own in settings.tune.items())
        yield f"A search in inner folds over people chose {listing(grids)}."
        yield from tuned
    elif not is_score:
        yield "No hyperparameter was searched over: the values were those of the recipe."
    if settings.calibrate and not is_score:
        yield "Its probabilities were calibrated by one temperature, learnt in inner folds."
    yield f"It was cross-validated over people, by {scheme} (seed {recipe.evaluation.seed})."
    yield "Every step that learns from data was fitted inside the folds."
    sites = ", and were widened to a jackknife over the sites" if Scheme(recipe.evaluation.cv, 0).by_site else ""
    yield f"Intervals came from resampling people{'' if is_score else ' within each class'}{sites}."
    if shuffles := recipe.evaluation.importances:
        yield (
            "A feature's importance was the rise in the held-out people's loss when its values were drawn from "
            f"training people, averaged over {counted(shuffles, 'draw')} in each fold."
        )
    if recipe.evaluation.permutations:
        shuffled = "scores" if is_score else "labels"
        yield f"The p-value came from {recipe.evaluation.permutations} permutations of the {shuffled} between people."
