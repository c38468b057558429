"""The input of every test: a table of people by named columns, and their groups."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fcml._support import (
    BoolArray,
    FloatArray,
    Label,
    counted,
    find_control,
    listing,
    per_row,
    warn_caller,
    warn_misaligned,
)

# What a user may give as features or covariates, with a row for each person.
TableLike: TypeAlias = pd.DataFrame | Mapping[str, ArrayLike] | ArrayLike


def as_table(X: TableLike, **beside: object) -> pd.DataFrame:
    """Return `X` as a table of finite numbers. The columns of an array are named x0, x1 and so on.

    `beside` are the test's other arguments that have a row for each person, whose indexes must agree with that of `X`.
    """
    warn_misaligned(X=X, **beside)
    try:
        table = pd.DataFrame(X).astype(float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"X must be a table of numbers, with a row for each person: {error}") from error
    if not isinstance(X, pd.DataFrame | pd.Series | dict):
        table.columns = [f"x{index}" for index in range(table.shape[1])]
    if table.empty:
        raise ValueError(f"X is empty: its shape is {table.shape}.")
    if len(faulty := table.columns[~np.isfinite(table.to_numpy()).all(axis=0)]):
        raise ValueError(f"X holds NaN or infinite values in {listing(faulty)}.")
    return table


def split_groups(values: FloatArray, y: ArrayLike, control: Label = None, least: int = 2) -> dict[Label, FloatArray]:
    """Split the rows by group. The controls come last, so that first minus second is patients minus controls."""
    labels = per_row(y, len(values), "y")
    classes = np.unique(labels).tolist()
    healthy = find_control(classes, control)
    groups = {name: values[labels == name] for name in sorted(classes, key=lambda name: name == healthy)}
    if len(groups) < 2:
        raise ValueError(f"A comparison needs at least 2 groups, but all are labelled {listing(classes)}.")
    if small := [name for name, rows in groups.items() if len(rows) < least]:
        raise ValueError(f"This test needs at least {least} people in each group, and {listing(small)} has fewer.")
    return groups


def varies(values: FloatArray) -> BoolArray:
    return np.ptp(values, axis=0) > 0


def warn_left_out(people: pd.Index, missing: BoolArray, what: str) -> list[Label]:
    """Warn that the people marked `missing` are left out for lack of `what`, such as "score", and return them."""
    names = people[missing].tolist()
    if names:
        warn_caller(f"Left out for a missing {what}: {counted(len(names), 'person')} ({listing(names, 50)}).")
    return names


def fisher_z(X: pd.DataFrame | ArrayLike) -> pd.DataFrame | FloatArray:
    """Apply Fisher's z, the inverse hyperbolic tangent, to values such as coherence.

    Parameters
    ----------
    X : DataFrame, Series or array
        Values from -1 to 1. A value of 1 counts as 1 - 1e-12, and likewise for -1.

    Returns
    -------
    DataFrame, Series or array
        The transformed values, in the shape of ``X``.

    Examples
    --------
    >>> from fcml.stats import fisher_z
    >>> fisher_z([0.0, 0.5]).round(3).tolist()
    [0.0, 0.549]
    """
    values = X if isinstance(X, pd.DataFrame | pd.Series) else np.asarray(X, dtype=float)
    if not np.all(np.abs(np.asarray(values, dtype=float)) <= 1 + 1e-9):
        raise ValueError("Fisher's z takes values from -1 to 1, such as coherence, and no NaN.")
    return np.arctanh(np.clip(values, -1 + 1e-12, 1 - 1e-12))
