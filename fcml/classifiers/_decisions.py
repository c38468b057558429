"""From a classifier's scores to a class, by rules that never depend on how the classes are spelt."""

from itertools import combinations

import numpy as np

from fcml._support import AnyArray, BoolArray, FloatArray, IntArray

# Numbers that differ by less than this share of their size differ only by rounding.
_ROUNDING = 1e-12


def are_highest(scores: FloatArray) -> BoolArray:
    """Mark the highest score along the last axis, and all that tie with it."""
    return scores >= scores.max(axis=-1, keepdims=True) - _ROUNDING * np.abs(scores).max(axis=-1, keepdims=True)


def precedence_of(codes: IntArray) -> IntArray:
    """List the classes in the order in which they win ties: the larger first, and then the one that appears first."""
    _, first, sizes = np.unique(codes, return_index=True, return_counts=True)
    return np.lexsort((first, -sizes))


def likeliest(scores: AnyArray, precedence: IntArray) -> IntArray:
    """Find the class with the highest score along the last axis. A tie goes to the earlier in `precedence`."""
    return precedence[are_highest(scores)[..., precedence].argmax(axis=-1)]


def class_margins(decision: FloatArray) -> FloatArray:
    """Give a decision function one column for each class, also where two classes share a single one."""
    return np.column_stack([-decision, decision]) / 2 if decision.ndim == 1 else decision


def tournament(duels: FloatArray) -> FloatArray:
    """Turn an SVM's margin for each pair of classes into one for each class: its wins, whose sizes break ties."""
    one = np.eye(round((1 + np.sqrt(1 + 8 * duels.shape[-1])) / 2))
    first, second = np.array(list(combinations(one, 2))).swapaxes(0, 1)
    won, confidence = np.heaviside(duels, 0.5), duels @ (first - second)
    return won @ first + (1 - won) @ second + confidence / (3 * (np.abs(confidence) + 1))
