"""The decision curve: the net benefit of acting on a model's risks (Vickers and Elkin 2006)."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from fcml._support import FloatArray, Label
from fcml.evaluation._people import person_weights

_STEPS = np.arange(1, 100)
# Below this prevalence, whole percents are too coarse a grid of risks.
_RARE = 0.05


def decision_table(
    models: Mapping[str, pd.DataFrame], control: Label, prevalence: float | None, with_calls: bool = False
) -> pd.DataFrame:
    """Compute the net benefit of each model, given as its table of predictions, and of treating all or none.

    Without a `prevalence`, it is the share of patients in the cohort. `with_calls` adds the net benefit of the first
    model's own predictions. The table is empty unless both patients and controls were tested.
    """
    first = next(iter(models.values()))
    is_ill, weights = (first["label"] != control).to_numpy(), person_weights(pd.factorize(first["subject"])[0])
    if control is None or is_ill.all() or not is_ill.any():
        return pd.DataFrame()
    in_cohort = float(np.average(is_ill, weights=weights))
    prevalence = in_cohort if prevalence is None else prevalence
    # Weighted so, the cohort stands for a population with that prevalence, and with the cohort's mix of patients.
    weights = weights / weights.sum() * np.where(is_ill, prevalence / in_cohort, (1 - prevalence) / (1 - in_cohort))
    priors = pd.Series(weights).groupby(first["label"].to_numpy()).sum()
    finer = _STEPS / 10 ** -np.floor(np.log10(prevalence / 5)) if prevalence < _RARE else []
    risks = np.union1d(_STEPS / 100, finer)
    worth = weights * np.where(is_ill, 1, -(risks / (1 - risks))[:, None])
    treated = {name: _risks(own, priors, control) >= risks[:, None] for name, own in models.items()}
    treated |= {"chosen_threshold": (first["prediction"] != control).to_numpy()} if with_calls else {}
    benefits = {name: (worth * own).sum(axis=1) for name, own in treated.items()}
    references = {"treat_all": worth.sum(axis=1), "treat_none": 0.0}
    return pd.DataFrame({"risk": risks, "prevalence": prevalence, **benefits, **references})


def _risks(predictions: pd.DataFrame, priors: pd.Series, control: Label) -> FloatArray:
    """Turn probabilities that assume equally common classes into the risk of being a patient, by Bayes' rule."""
    joint = predictions[[f"p_{name}" for name in priors.index]].to_numpy(float) * priors.to_numpy()
    # A model can put all its belief in a class of patients that the cohort lacks.
    total = joint.sum(axis=1)
    return 1 - np.divide(joint[:, priors.index.get_loc(control)], total, out=np.zeros(len(total)), where=total > 0)
