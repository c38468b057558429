"""The page for one new person, and the list of such pages."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from fcml._support import FloatArray
from fcml.report._page import picture, render
from fcml.viz import plot_score_among_groups, plot_spectrum_against


@dataclass(frozen=True, kw_only=True)
class Reference:
    """The model. `scores` has the shape (groups, classes, quantiles), and `control` is a place among the classes.

    A model of a score has no classes, and `score` has its `name`, `mean`, `deviation` and `mae`.
    """

    description: str
    names: list[str]
    control: int | None
    scores: FloatArray | None
    controls: Mapping[str, Any] | None
    simulated: bool
    versions: dict[str, str]
    score: Mapping[str, Any] | None = None


@dataclass(frozen=True, kw_only=True)
class Person:
    subject: str
    file: str
    probabilities: FloatArray
    spectrum: FloatArray
    quality: pd.DataFrame
    warnings: list[str]
    notes: list[str]


def person_page(person: Person, reference: Reference) -> str:
    names, scores = reference.names, []
    scored = [k for k in range(len(names)) if k != reference.control][: 1 if len(names) == 2 else None]
    for k in scored if reference.scores is not None else ():
        draw = partial(plot_score_among_groups, person.probabilities[k], reference.scores[:, k], names, names[k])  # type: ignore[index]
        caption = "The orange line is this person. Boxes hold the middle half of a group, and lines the middle 80%."
        scores.append(picture(draw, caption, (5.2, 1.1 + 0.6 * len(names))))
    spectrum = partial(plot_spectrum_against, person.spectrum, reference.controls)
    caption = "Averaged over channels, and set to the same mean from 2 to 20 Hz."
    caption += " The band is the controls' mean and two standard deviations." if reference.controls else ""
    return render(
        "person.html", reference, person=person, scores=scores, spectrum=[picture(spectrum, caption, (5.2, 3.2))]
    )


def person_index(people: Sequence[Person], reference: Reference) -> str:
    return render("people.html", reference, people=people)
