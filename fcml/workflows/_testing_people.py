"""A labelled cohort for a saved model: with the model's classes, and without anyone who was in its training."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from fcml._support import counted, label_key, listing, suggestion
from fcml.evaluation import audit_cohort
from fcml.extraction import OpenedCohort
from fcml.models import PredictedCohort, TrainedModel, load_model, open_new_people, predict_opened
from fcml.workflows._request import Request


def as_model(given: TrainedModel | str | Path) -> TrainedModel:
    model = load_model(given) if isinstance(given, str | os.PathLike) else given
    if not isinstance(model, TrainedModel):
        raise ValueError(f"{given} holds an estimator with no recipe for cleaning. Use it through fcml.load_model.")
    return model


def class_map(given: Mapping[Any, Any] | Sequence[str] | str | None) -> dict[str, str]:
    """From the cohort's labels to the model's."""
    if isinstance(given, Mapping):
        return {str(theirs): str(ours) for theirs, ours in given.items()}
    found: dict[str, str] = {}
    for pair in (pair for each in ([given] if isinstance(given, str) else given or ()) for pair in each.split(",")):
        theirs, _, ours = (part.strip() for part in pair.rpartition("="))
        if not theirs or not ours or found.setdefault(theirs, ours) != ours:
            raise ValueError(
                f"--map takes each label once, with the model's class, as in --map AD=A,HC=C; got {pair!r}."
            )
    return found


def predict_labelled(model: TrainedModel, request: Request, classes: Mapping[str, str]) -> PredictedCohort:
    """`classes` maps the cohort's labels to the model's."""
    if model.target is not None:
        raise ValueError(f"This model predicts {model.target}, and only a classifier can be recalibrated. Train anew.")
    if request.changes.get("cohort.target"):
        raise ValueError(
            f"This model tells {listing(model.classes_)} apart, and predicts no score: give --label alone."
        )
    opened = open_new_people(
        model._recipe, model._layout, request.sources, request.changes, request.runner, labelled=True
    )
    if opened.listed.label is None:
        raise ValueError("Name the column of diagnoses with --label COLUMN.")
    _relabel(opened, model, classes)
    return predict_strangers(model, opened)


def predict_strangers(model: TrainedModel, opened: OpenedCohort) -> PredictedCohort:
    predicted, persons = predict_opened(model, opened), opened.people.persons
    known = persons.isin(persons[predicted.in_training]).to_numpy()
    if known.all():
        raise ValueError(
            f"Everyone here was in the model's training ({listing(persons.unique())}), so there is no one new."
        )
    if known.any():
        opened.people.warnings.append(
            f"Left out, as they were in the model's training: {listing(persons[known].unique(), 50)}."
        )
    return predicted.only(~known, "in the model's training")


def _relabel(opened: OpenedCohort, model: TrainedModel, mapping: Mapping[str, str]) -> None:
    table, column = opened.listed.table, opened.listed.label
    labels, classes = sorted(set(table[column])), {label_key(name): name for name in model.classes_}
    for theirs, ours in mapping.items():
        if label_key(theirs) not in map(label_key, labels):
            raise ValueError(f"--map {theirs}={ours}: nobody has the {column} {theirs!r}. {suggestion(theirs, labels)}")
        if label_key(ours) not in classes:
            raise ValueError(
                f"--map {theirs}={ours}: the model has no class {ours!r}. {suggestion(ours, model.classes_)}"
            )
    meanings = classes | {label_key(theirs): classes[label_key(ours)] for theirs, ours in mapping.items()}
    if unknown := [label for label in labels if label_key(label) not in meanings]:
        raise ValueError(
            f"The label {listing(unknown)} is none of the model's classes "
            f"({listing(map(model._full_name, model.classes_))}). "
            f"Say which it is, as in --map {unknown[0]}={model.classes_[0]}, or leave it out with --classes."
        )
    table[column] = table[column].map(lambda label: meanings[label_key(label)])
    for each in opened.listed.excluded:
        each["label"] = meanings.get(label_key(str(each["label"])), each["label"])
    opened.listed.class_names = dict(model._state["class_names"])
    opened.people = replace(opened.people, control=model._state["control"])
    if mapping:
        opened.notes.append(
            f"Labels were read as the model's classes: {listing(f'{a} as {b}' for a, b in mapping.items())}."
        )


def findings_on(predicted: PredictedCohort) -> list[str]:
    """The audit of the new people, and what the model has to say of them as a group."""
    people = predicted.opened.people
    findings = audit_cohort(people, [each.facts for each in predicted.extracted])
    if (known := predicted.model._state["training"]["signatures"]) is None or known["is_partial"]:
        findings.append("This model's file does not say who was in its training. Make sure that nobody here was.")
    findings += filter(None, [predicted.batch_caution(), predicted.namesakes()])
    if n_warned := people.persons[[bool(each) for each in predicted.cautions]].nunique():
        findings.append(f"The model has a warning of its own for {counted(n_warned, 'person')}: see the predictions.")
    return findings
