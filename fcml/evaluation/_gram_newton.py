"""Ridge logistic regression on a Gram matrix, by a compiled Newton's method whose steps use conjugate gradients.

The weights are a sum of training rows, so each row has an unknown for each free score. Arrays of such values have the
shape (n_scores, n_rows). The Gram matrix is only ever multiplied by vectors, so it may be singular.
"""

import numpy as np

from fcml._support import FloatArray
from fcml.signal import kernel

MOST_STEPS, MOST_HALVINGS = 200, 40
# A step this small, in log-odds, is the last. Convergence is quadratic, so the error left is about its square.
LAST_STEP = 3e-4
# A step that moves no log-odds by more than this cannot overshoot.
SAFE_STEP = 0.5
# A step is solved to this share of its size or, if that is less, to its size squared, but not beyond rounding errors.
_ROUGHEST, _FINEST = 0.05, 1e-13


@kernel
def ridge_logistic_fits(design: FloatArray, targets: FloatArray, basis: FloatArray, solved: FloatArray) -> bool:
    """Fill `solved`, which starts as zeros, and say whether all folds converged. The arrays are those of `_newton`."""
    n_scores, n_rows = len(basis), design.shape[1]
    slopes, curvatures = np.empty((n_scores, n_rows)), np.empty((n_scores, n_scores, n_rows))
    for fold in range(len(design)):
        # The last unknown is the intercept. The slopes and curvatures are always those at `scores`.
        unknowns, scores = np.zeros((n_scores, n_rows + 1)), np.zeros((n_scores, n_rows))
        loss, size = _logistic_loss(unknowns, scores, targets[fold], basis, slopes, curvatures), np.inf
        for _ in range(MOST_STEPS):
            step, moves = _newton_step(design[fold], unknowns, slopes, curvatures)
            size, share, before = 0.0, 1.0, loss
            for move in moves.ravel():
                size = max(abs(move), size)
            _scaled_sum(unknowns, share, step)
            if size < LAST_STEP:
                break
            _scaled_sum(scores, share, moves)
            for _ in range(MOST_HALVINGS):
                loss = _logistic_loss(unknowns, scores, targets[fold], basis, slopes, curvatures)
                if loss <= before or share * size <= SAFE_STEP:
                    break
                share /= 2
                _scaled_sum(unknowns, -share, step)
                _scaled_sum(scores, -share, moves)
        if not size < LAST_STEP:
            return False
        for a in range(n_scores):
            for row in range(n_rows + 1):
                solved[fold, row, a] = unknowns[a, row]
    return True


@kernel
def _logistic_loss(
    unknowns: FloatArray,
    scores: FloatArray,
    targets: FloatArray,
    basis: FloatArray,
    slopes: FloatArray,
    curvatures: FloatArray,
) -> float:
    """Compute the penalised loss, and fill in the slope and curvature of each row's loss with respect to its scores."""
    (n_scores, n_classes), loss = basis.shape, 0.0
    odds, means = np.empty(n_classes), np.empty(n_scores)
    for row in range(len(targets)):
        highest, weight, total = -np.inf, 0.0, 0.0
        for k in range(n_classes):
            odds[k] = 0
            for a in range(n_scores):
                odds[k] += basis[a, k] * scores[a, row]
            highest, weight = max(highest, odds[k]), weight + targets[row, k]
        for k in range(n_classes):
            loss += targets[row, k] * (highest - odds[k])
            odds[k] = 1.0 if odds[k] == highest else np.exp(odds[k] - highest)
            total += odds[k]
        loss += weight * np.log(total)
        for a in range(n_scores):
            loss += unknowns[a, row] * (scores[a, row] - unknowns[a, -1]) / 2
            mean, wanted = 0.0, 0.0
            for k in range(n_classes):
                mean, wanted = mean + basis[a, k] * odds[k], wanted + basis[a, k] * targets[row, k]
            means[a] = mean / total
            slopes[a, row] = weight * means[a] - wanted
            for b in range(a + 1):
                spread = 0.0
                for k in range(n_classes):
                    spread += (basis[a, k] - means[a]) * (basis[b, k] - means[b]) * odds[k]
                curvatures[a, b, row] = curvatures[b, a, row] = weight * spread / total
    return loss


@kernel
def _newton_step(
    design: FloatArray, unknowns: FloatArray, slopes: FloatArray, curvatures: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Find the step of the unknowns, and how it moves the scores.

    At the optimum each row's unknown is minus its slope, and they sum to 0. So for assumed moves t, and curvatures W,
    the step is -(unknowns + slopes + W t). Conjugate gradients, in the inner product of W, change t until it is what
    that step brings about. The intercept takes up the constant part of the gap, which keeps the sum at 0.
    """
    n_scores, n_rows = slopes.shape
    constants, curved_constants = _intercept_directions(curvatures)
    step, assumed = np.zeros((n_scores, n_rows + 1)), np.zeros((n_scores, n_rows))
    gap, direction = np.zeros((n_scores, n_rows)), np.zeros((n_scores, n_rows))
    curved, moved = np.empty((n_scores, n_rows)), np.empty((n_scores, n_rows))
    for a in range(n_scores):
        _scaled_sum(assumed, -_inner_product(constants[a], slopes), constants[a])
    _curvature_product(curvatures, assumed, curved)
    total_curvature = 0.0
    for a in range(n_scores):
        for row in range(n_rows):
            step[a, row] = -(unknowns[a, row] + slopes[a, row] + curved[a, row])
            total_curvature += curvatures[a, a, row]
    _gram_product(design, step, gap)
    _scaled_sum(gap, -1.0, assumed)
    error, size = np.inf, 0.0
    for _ in range(10 * gap.size):
        for a in range(n_scores):
            shift = -_inner_product(curved_constants[a], gap)
            _scaled_sum(gap, shift, constants[a])
            for b in range(n_scores):
                step[b, -1] += shift * constants[a, b, 0]
        _curvature_product(curvatures, gap, curved)
        before, error = error, _inner_product(gap, curved)
        if not error > max(size * min(_ROUGHEST**2, size / total_curvature), _FINEST**2 * total_curvature):
            break
        for a in range(n_scores):
            for row in range(n_rows):
                direction[a, row] = gap[a, row] + error / before * direction[a, row]
        _curvature_product(curvatures, direction, curved)
        _gram_product(design, curved, moved)
        _scaled_sum(moved, 1.0, direction)
        length = error / _inner_product(curved, moved)
        for a in range(n_scores):
            for row in range(n_rows):
                assumed[a, row] += length * direction[a, row]
                step[a, row] -= length * curved[a, row]
                gap[a, row] -= length * moved[a, row]
        _curvature_product(curvatures, assumed, curved)
        size = _inner_product(assumed, curved)
    _scaled_sum(assumed, 1.0, gap)
    return step, assumed


@kernel
def _intercept_directions(curvatures: FloatArray) -> tuple[FloatArray, FloatArray]:
    """List moves that are the same in all rows and orthonormal under the curvatures, and their products with those."""
    constants, curved = np.zeros(curvatures.shape), np.zeros(curvatures.shape)
    for a in range(len(curvatures)):
        own = np.zeros(curvatures.shape[1:])
        own[a] = 1
        for b in range(a):
            _scaled_sum(own, -_inner_product(curved[b], own), constants[b])
        _curvature_product(curvatures, own, curved[a])
        _scaled_sum(constants[a], 1 / np.sqrt(_inner_product(own, curved[a])), own)
        _curvature_product(curvatures, constants[a], curved[a])
    return constants, curved


@kernel
def _gram_product(design: FloatArray, values: FloatArray, out: FloatArray) -> None:
    last = len(design) - 1
    for a in range(len(out)):
        # Four rows at a time share each load of the values.
        for i in range(0, len(design), 4):
            j, k, m = min(i + 1, last), min(i + 2, last), min(i + 3, last)
            first = second = third = fourth = 0.0
            for column in range(len(design)):
                first += design[i, column] * values[a, column]
                second += design[j, column] * values[a, column]
                third += design[k, column] * values[a, column]
                fourth += design[m, column] * values[a, column]
            out[a, i], out[a, j], out[a, k], out[a, m] = first, second, third, fourth


@kernel
def _curvature_product(curvatures: FloatArray, values: FloatArray, out: FloatArray) -> None:
    for a in range(len(out)):
        for b in range(len(out)):
            for row in range(out.shape[1]):
                out[a, row] = (out[a, row] if b else 0.0) + curvatures[a, b, row] * values[b, row]


@kernel
def _inner_product(first: FloatArray, second: FloatArray) -> float:
    total = 0.0
    for a in range(len(first)):
        for row in range(first.shape[1]):
            total += first[a, row] * second[a, row]
    return total


@kernel
def _scaled_sum(total: FloatArray, factor: float, added: FloatArray) -> None:
    for a in range(len(total)):
        for row in range(total.shape[1]):
            total[a, row] += factor * added[a, row]
