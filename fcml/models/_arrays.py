"""A recipe's fitted classifier as plain arrays, and prediction from them without scikit-learn.

A member is a dict. Its `inputs` give columns, side by side; the sites' effects (`harmonizer`) and then `confounds`
are taken out of them; `weights` and `offset`, into which scaling, PCA and selection are folded, map them on; and its
kind of classifier makes probabilities of that. Model files hold these dicts, so no key may change its meaning.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from sklearn.base import is_regressor
from sklearn.ensemble import VotingClassifier, VotingRegressor
from sklearn.pipeline import FeatureUnion

from fcml._support import AnyArray, FloatArray
from fcml.classifiers import flat_steps, fold_back, split_linear_tail
from fcml.recipes import CLASSIFIER_KINDS, FEATURE_KINDS
from fcml.selection import ConfoundRemover, SiteHarmonizer, centred_design, remove_blended_effects, remove_site_effects

Member: TypeAlias = dict[str, Any]


def export_members(fitted: Any, classifier: str, margin_scale: float) -> list[Member]:
    """`fitted` is from `build_estimator`, and `classifier` names its kind."""
    members = fitted.estimators_ if isinstance(fitted, VotingClassifier | VotingRegressor) else [fitted]
    return [_export_member(member, classifier) | {"scale": margin_scale} for member in members]


def _export_member(fitted: Any, classifier: str) -> Member:
    *steps, last = flat_steps(fitted)
    head, tail = split_linear_tail(steps)
    if is_regressor(last):
        member = {"link": "identity", "weights": last.coef_[:, None], "offset": np.array([last.intercept_])}
    else:
        member = CLASSIFIER_KINDS[classifier].export(last)
    member["weights"], member["offset"] = fold_back(tail, member["weights"], member["offset"])
    if isinstance(head[-1], ConfoundRemover):
        remover = head.pop()
        member["confounds"] = {"levels": remover.levels_, "means": remover.means_, "coef": remover.coef_}
    if isinstance(head[-1], SiteHarmonizer):
        member["harmonizer"] = head.pop().effects_
    is_union = isinstance(head[0], FeatureUnion)
    branches = [flat_steps(part) for _, part in head[0].transformer_list] if is_union else [head]
    return member | {"inputs": [_export_input(*branch) for branch in branches]}


def _export_input(block: Any, fitted: Any = None) -> dict[str, Any]:
    learnt = FEATURE_KINDS[block.kind].learnt
    return {"kind": block.kind} | (
        {"start": block.start, "stop": block.stop} if learnt is None else learnt.export(fitted)
    )


def linear_outputs(member: Member, blocks: dict[str, AnyArray], confounds: pd.DataFrame | None) -> FloatArray:
    """Of one recording. Without `confounds`, its row of covariates, they are average and the site a blend."""
    row = np.concatenate([_columns(part, blocks[part["kind"]]) for part in member["inputs"]])
    if (effects := member.get("harmonizer")) is not None:
        if confounds is None:
            row = remove_blended_effects(effects, row)
        else:
            row = remove_site_effects(effects, row[None], confounds["site"], confounds)[0]
    if "confounds" in member and confounds is not None:
        fit = member["confounds"]
        row = row - centred_design(confounds, fit["levels"], fit["means"])[0] @ fit["coef"]
    return row @ member["weights"] + member["offset"]


def _columns(part: dict[str, Any], block: AnyArray) -> FloatArray:
    learnt = FEATURE_KINDS[part["kind"]].learnt
    return block[part["start"] : part["stop"]] if learnt is None else learnt.apply(part, block)


def probabilities(
    members: Sequence[Member], classifier: str, blocks: dict[str, AnyArray], confounds: pd.DataFrame | None
) -> FloatArray:
    """Of each class; or for a model of a score, its one prediction."""
    if members[0].get("link") == "identity":
        return np.mean([linear_outputs(member, blocks, confounds) for member in members], axis=0)
    link = CLASSIFIER_KINDS[classifier].probabilities
    return np.mean([link(member, linear_outputs(member, blocks, confounds)) for member in members], axis=0)
