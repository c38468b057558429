"""`fcml predict`: classify new people, and write a page for each."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fcml._support import listing, progress, versions
from fcml.extraction import Runner, describe_interpolation
from fcml.models import PredictedCohort, TrainedModel, predict_people, relative_spectrum
from fcml.workflows._outputs import is_simulated, write_outputs

_LONGEST_NAME = 80
_RESERVED = re.compile(r"index|con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)


def predict_cohort(
    model: TrainedModel, sources: Sequence[Path], changes: Mapping[str, Any], runner: Runner, report: Path | None = None
) -> pd.DataFrame:
    predicted = predict_people(model, sources, changes, runner)
    table = predicted.table()
    if report is not None:
        write_outputs(report, dict(_pages(predicted, table)), None)
    return table


def _file_names(persons: Sequence[str]) -> list[str]:
    """Safe on any system, and distinct also where case is ignored."""
    names: dict[str, str] = {}
    for person in persons:
        stem = name = re.sub(r"[^\w-]+", "_", person, flags=re.ASCII).strip("_-")[:_LONGEST_NAME] or "person"
        number = 1
        while name.lower() in names or _RESERVED.fullmatch(name):
            name = f"{stem}-{(number := number + 1)}"
        names[name.lower()] = f"{name}.html"
    return list(names.values())


def _pages(predicted: PredictedCohort, table: pd.DataFrame) -> Iterator[tuple[str, str]]:
    from fcml.report import Person, Reference, person_index, person_page

    model, opened, batch = predicted.model, predicted.opened, predicted.batch_caution()
    reference = Reference(
        description=repr(model),
        names=[model._full_name(name) for name in model.classes_],
        control=next((k for k, name in enumerate(model.classes_) if name == model._state["control"]), None),
        scores=model._state["training"]["scores"],
        controls=model._state["training"]["controls"],
        simulated=model._state["simulated"] or is_simulated(opened),
        versions=versions(),
        score=None if model.target is None else model._state["score"] | {"mae": model.metrics.loc["mae", "estimate"]},
    )
    people, persons = [], opened.people.persons
    for subject, file in zip(table["subject"], _file_names(table["subject"].tolist()), strict=True):
        places = np.flatnonzero(persons == subject)
        own = [predicted.extracted[place] for place in places]
        quality = {
            "recording": [opened.files[row].path.name for row in persons.index[places]],
            "seconds used": [f"{each.facts.seconds:.0f}" for each in own],
            "epochs dropped": [
                listing(f"{n} {cause}" for cause, n in each.log.dropped.items()) or "none" for each in own
            ],
            "channels interpolated": [describe_interpolation(each.log) or "none" for each in own],
        }
        cautions = [caution for place in places for caution in predicted.cautions[place]]
        people.append(
            Person(
                subject=subject,
                file=file,
                probabilities=predicted.probabilities[places].mean(axis=0),
                spectrum=relative_spectrum([each.spectrum for each in own]),
                quality=pd.DataFrame(quality),
                warnings=list(dict.fromkeys([*cautions, *filter(None, [batch])])),
                notes=list(dict.fromkeys(note for each in own for note in each.log.notes)),
            )
        )
    for person in progress(people, len(people), "Pages"):
        yield person.file, person_page(person, reference)
    yield "index.html", person_index(people, reference)
