"""The design of a study: who takes part, what is predicted of them, and in which folds."""

from dataclasses import dataclass

import pandas as pd

from fcml.cohort import PersonTable
from fcml.evaluation._classification import Classes
from fcml.evaluation._people import People
from fcml.evaluation._regression import Scores
from fcml.evaluation._splits import Folds, Scheme, make_folds
from fcml.evaluation._target import Target


@dataclass(frozen=True)
class Design:
    """A design that has been checked, and its folds. It says nothing of the signals or of the estimator."""

    table: PersonTable
    people: People
    target: Target
    scheme: Scheme
    folds: Folds


def check_design(table: PersonTable, scheme: Scheme) -> Design:
    """Check that these people can be cross-validated by this scheme. It is quick, so call it before the long work."""
    people, target = check_target(table)
    return Design(table, people, target, scheme, make_folds(scheme, table, people, target))


def check_target(table: PersonTable) -> tuple[People, Target]:
    """Check that there is something to predict, under any scheme."""
    people = People.of(table)
    target = target_type(table.scores).of(table, people)
    target.check_scorable()
    return people, target


def target_type(score: pd.Series | str | None) -> type[Target]:
    """Choose between classes and scores, by whether a table has a column of scores or a result the name of one."""
    return Classes if score is None else Scores
