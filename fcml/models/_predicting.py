"""A trained model on a cohort of new people: probabilities, and reasons to doubt them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fcml._support import AnyArray, BoolArray, FloatArray, counted, listing
from fcml.cohort import CohortSource
from fcml.extraction import Extracted, OpenedCohort, Runner, extract
from fcml.models._applicability import IN_TRAINING, cautions, unseen_categories
from fcml.models._batches import batch_excess, standardised
from fcml.models._new_people import open_new_people
from fcml.models._signatures import ids_in_training, were_in_training
from fcml.models._training_summary import by_person, profiles

if TYPE_CHECKING:
    from fcml.models._model import TrainedModel


@dataclass(frozen=True)
class PredictedCohort:
    """Each of the last four has an entry for each row of `opened.people`.

    For a model of a score, `probabilities` has one column, which is the prediction.
    """

    model: "TrainedModel"
    opened: OpenedCohort
    extracted: list[Extracted]
    probabilities: FloatArray
    cautions: list[list[str]]
    in_training: BoolArray

    def only(self, kept: BoolArray, reason: str) -> "PredictedCohort":
        """The other rows leave `opened` too, and are named in its notes."""
        self.opened.leave_out(self.opened.people.persons.index[~kept], reason)
        places = np.flatnonzero(kept)
        return replace(
            self,
            extracted=[self.extracted[place] for place in places],
            probabilities=self.probabilities[kept],
            cautions=[self.cautions[place] for place in places],
            in_training=self.in_training[kept],
        )

    def batch_caution(self) -> str | None:
        """Training people would make any batch look familiar, so they are left out of it."""
        people, batches = self.opened.people, self.model._state["training"]["batches"]
        is_new = ~by_person(self.in_training[:, None].astype(float), people)[:, 0].astype(bool)
        excess = batch_excess(batches, by_person(profiles(self.extracted), people)[is_new])
        if excess is None or excess <= 1:
            return None
        return (
            f"As a batch, these {is_new.sum()} people are unlike the training people ({excess:.1f} times the limit), "
            "as people from another laboratory or population can be. The model's accuracy may not hold for them."
        )

    def namesakes(self) -> str | None:
        known = self.model._state["training"]["signatures"]
        persons = self.opened.people.persons
        shown = {
            self.opened.listed.true_ids.get(each, each): each
            for each in persons[~persons.isin(persons[self.in_training])]
        }
        found = known and [shown[each] for each in ids_in_training(known, list(shown))]
        if not found:
            return None
        return (
            f"The training cohort had the same ids as {counted(len(found), 'person')} here ({listing(found, 5)}), with "
            "other recordings. If they are the same people, leave them out."
        )

    def own_warnings(self) -> list[str]:
        """For each person, those of their recordings."""
        warned: dict[str, dict[str, None]] = {}
        for person, own in zip(self.opened.people.persons, self.cautions, strict=True):
            warned.setdefault(person, {}).update(dict.fromkeys(own))
        return [" ".join(own) for own in warned.values()]

    def table(self) -> pd.DataFrame:
        """A row for each person."""
        people, classes, batch = self.opened.people, self.model.classes_, self.batch_caution()
        pooled = by_person(self.probabilities, people)
        table = pd.DataFrame({"subject": people.persons.unique().tolist(), "prediction": pooled[:, 0]})
        if self.model.target is None:
            table["prediction"] = classes[pooled.argmax(axis=1)]
            table[[f"p_{name}" for name in classes]] = pooled
        table["warnings"] = [" ".join(filter(None, [own, batch])) for own in self.own_warnings()]
        table.attrs["notes"] = [*self.opened.notes, *filter(None, [batch, self.namesakes()])]
        return table


def predict_people(
    model: "TrainedModel", sources: Sequence[CohortSource], changes: Mapping[str, Any], runner: Runner
) -> PredictedCohort:
    return predict_opened(model, open_new_people(model._recipe, model._layout, sources, changes, runner))


def predict_opened(model: "TrainedModel", opened: OpenedCohort) -> PredictedCohort:
    opened.people.check_confounds()
    extracted, people = dict(extract(opened, model._plan)), opened.people
    training, each = model._state["training"], list(extracted.values())
    in_training: AnyArray = np.zeros(len(each), bool)
    if training["signatures"] is not None:
        starts, features = np.array([one.facts.fingerprint for one in each]), profiles(each)
        features = standardised(training["batches"][0], features)
        in_training = were_in_training(training["signatures"], starts, features, people.persons.tolist())
    probabilities, warned = [], []
    for (row, one), is_known in zip(extracted.items(), in_training, strict=True):
        confounds, age = people.confounds.loc[[row]], np.nan if people.ages is None else people.ages[row]
        probabilities.append(model._probabilities(one.blocks, confounds))
        doubts = [*cautions(training, model._plan, one, age), *unseen_categories(model._state["members"], confounds)]
        warned.append([IN_TRAINING] * bool(is_known) + doubts)
    return PredictedCohort(model, opened, each, np.array(probabilities), warned, in_training)
