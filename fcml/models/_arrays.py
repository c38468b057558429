"""A recipe's fitted classifier as plain arrays, and prediction from them without scikit-learn.

A member is a dict. Its `inputs` give columns, side by side; confounds are taken out of them; `weights` and
`offset`, into which scaling, PCA and selection are folded, map them on; and its `link` makes probabilities.
Model files hold these dicts, so no key may change its meaning.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import softmax
from sklearn.ensemble import VotingClassifier
from sklearn.pipeline import FeatureUnion
from sklearn.svm import SVC

from fcml._support import AnyArray, FloatArray
from fcml.classifiers import BalancedNeighbours, flat_steps, fold_back, neighbour_votes, split_linear_tail
from fcml.evaluation import class_margins
from fcml.features import share_above, tangent_vectors
from fcml.selection import ConfoundRemover, centred_design

Member: TypeAlias = dict[str, Any]


def freeze(fitted: Any, margin_scale: float) -> list[Member]:
    """`fitted` is a lifted estimator from `build_estimator`."""
    members = fitted.estimators_ if isinstance(fitted, VotingClassifier) else [fitted]
    return [_freeze_member(member, margin_scale) for member in members]


def _freeze_member(fitted: Any, margin_scale: float) -> Member:
    *steps, last = flat_steps(fitted)
    head, tail = split_linear_tail(steps)
    member: Member = {}
    if isinstance(head[-1], ConfoundRemover):
        remover = head.pop()
        member["confounds"] = {"levels": remover.levels_, "means": remover.means_, "coef": remover.coef_}
    branches = (
        [flat_steps(part) for _, part in head[0].transformer_list] if isinstance(head[0], FeatureUnion) else [head]
    )
    member["inputs"] = [_freeze_input(*branch) for branch in branches]
    if isinstance(last, BalancedNeighbours):
        weights, offset = np.eye(last.rows_.shape[1]), np.zeros(last.rows_.shape[1])
        member |= {"link": "neighbours", "rows": last.rows_, "votes": last.votes_, "n_neighbors": last.n_neighbors}
    else:
        weights, offset = last.coef_.T, last.intercept_
        duels = isinstance(last, SVC) and len(last.classes_) > 2
        member |= {"link": "duels" if duels else "softmax", "scale": margin_scale}
    member["weights"], member["offset"] = fold_back(tail, weights, offset)
    return member


def _freeze_input(lookup: Any, learnt: Any = None) -> dict[str, Any]:
    block = lookup.step
    if block.kind == "tangent":
        return {"kind": block.kind, "reference": learnt.reference_}
    if block.kind == "fraction":
        return {"kind": block.kind, "thresholds": learnt.thresholds_}
    return {"kind": block.kind, "start": block.start, "stop": block.stop}


def linear_outputs(member: Member, blocks: dict[str, AnyArray], confounds: pd.DataFrame | None) -> FloatArray:
    """Of one recording. Without `confounds`, its one row of covariates, they count as average."""
    row = np.concatenate([_columns(part, blocks[part["kind"]]) for part in member["inputs"]])
    if "confounds" in member and confounds is not None:
        fit = member["confounds"]
        row = row - centred_design(confounds, fit["levels"], fit["means"])[0] @ fit["coef"]
    return row @ member["weights"] + member["offset"]


def _columns(part: dict[str, Any], block: AnyArray) -> FloatArray:
    if part["kind"] == "tangent":
        return tangent_vectors(block[None], part["reference"])[0]
    if part["kind"] == "fraction":
        return share_above(block, part["thresholds"])
    return block[part["start"] : part["stop"]]


def probabilities(members: Sequence[Member], blocks: dict[str, AnyArray], confounds: pd.DataFrame | None) -> FloatArray:
    return np.mean([_linked(member, linear_outputs(member, blocks, confounds)) for member in members], axis=0)


def _linked(member: Member, outputs: FloatArray) -> FloatArray:
    if member["link"] == "neighbours":
        return neighbour_votes(outputs[None], member["rows"], member["votes"], member["n_neighbors"])[0]
    if member["link"] == "duels":
        outputs = _tournament(outputs)
    return softmax(member["scale"] * (class_margins(outputs)[0] if len(outputs) == 1 else outputs))


def _tournament(duels: FloatArray) -> FloatArray:
    """An SVM's margin for each class: its wins against the others, with their sizes breaking ties."""
    one = np.eye(round((1 + np.sqrt(1 + 8 * len(duels))) / 2))
    first, second = np.array(list(combinations(one, 2))).swapaxes(0, 1)
    confidence = duels @ (first - second)
    return (duels >= 0) @ first + (duels < 0) @ second + confidence / (3 * (np.abs(confidence) + 1))
