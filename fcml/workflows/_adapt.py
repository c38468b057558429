"""`fcml adapt`: recalibrate a saved model on labelled people from a new site."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from fcml._support import counted, listing
from fcml.classifiers import log_probabilities
from fcml.evaluation import Result, Scheme, compare_models, run_experiment, set_up_experiment
from fcml.extraction import Runner
from fcml.models import Recalibrator, TrainedModel, with_people
from fcml.workflows._outputs import is_simulated
from fcml.workflows._testing_people import findings_on, predict_labelled

_SHOWN = ("balanced_accuracy", "sensitivity", "specificity")


@dataclass(frozen=True, repr=False)
class Adaptation:
    """The new `model`, and how the old and the new do on the new site's people, on the same folds."""

    model: TrainedModel
    before: Result
    after: Result
    gain: pd.Series
    warnings: list[str]
    notes: list[str]

    def __repr__(self) -> str:
        scores = {
            name: {**result.metrics["estimate"].filter(_SHOWN), "brier": result.brier}
            for name, result in (("before", self.before), ("after", self.after))
        }
        lines = [
            f"{self.after.predictions['subject'].nunique()} people, {self.after.scheme}",
            pd.DataFrame(scores).to_string(float_format="{:.3f}".format),
            "Gain in balanced accuracy: {difference:+.3f} (95% interval {low:+.3f} to {high:+.3f})".format(**self.gain),
        ]
        return "\n".join(lines + [f"Warning: {warning}" for warning in self.warnings])


def adapt_model(
    model: TrainedModel, sources: Sequence[Path], changes: Mapping[str, Any], classes: Mapping[str, str], runner: Runner
) -> Adaptation:
    predicted = predict_labelled(model, sources, changes, classes, runner)
    people, recipe = predicted.opened.people, predicted.opened.recipe
    if absent := sorted(set(model.classes_) - set(people.y)):
        raise ValueError(f"Recalibrating needs people of every class, and there is nobody of {listing(absent)}.")
    logs, scheme = log_probabilities(predicted.probabilities), Scheme(recipe.evaluation.cv, recipe.evaluation.seed)
    facts = [each.facts for each in predicted.extracted]
    before, after = (
        run_experiment(set_up_experiment(Recalibrator(learns), logs, people, scheme, 1, facts), 0)
        for learns in (False, True)
    )
    gain, state = compare_models(after, before), model._state
    old, new = state["calibration"] or {"scale": 1.0, "offset": 0.0}, Recalibrator().fit(logs, people.y).calibration_
    training = with_people(state["training"], people, predicted.extracted, after.predictions)
    if state["training"]["signatures"] is None:  # the first training people stay unknown
        training |= {"ages": None, "signatures": training["signatures"] | {"is_partial": True}}
    origin = " (simulated)" if is_simulated(predicted.opened) else ""
    whom = counted(people.persons.nunique(), "person")
    changed = {
        "calibration": {"scale": new["scale"] * old["scale"], "offset": new["scale"] * old["offset"] + new["offset"]},
        "metrics": after.metrics.to_dict("index"),
        "scheme": f"{after.scheme} on the {whom} that it was recalibrated on{origin}",
        "training": training,
    }
    warnings = findings_on(predicted)
    if gain["low"] <= 0:
        warnings.append("These people do not show that recalibrating raises the balanced accuracy.")
    return Adaptation(TrainedModel(state | changed), before, after, gain, warnings, predicted.opened.notes)
