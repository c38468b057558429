"""Setting up an experiment: check the input, read the samples once, audit, and make the folds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from sklearn.base import clone
from sklearn.utils import check_random_state

from fcml.cohort import PersonTable, table_from_arrays
from fcml.evaluation._audit import audit
from fcml.evaluation._classes._target import Classes
from fcml.evaluation._copies import find_copies
from fcml.evaluation._learner import Learner
from fcml.evaluation._people import People
from fcml.evaluation._precompute import Inspection, precompute
from fcml.evaluation._scores._target import Scores, predicts_scores
from fcml.evaluation._signal_facts import SignalFacts
from fcml.evaluation._source import Source, as_rows, count_rows
from fcml.evaluation._splits import Folds, Scheme, make_folds
from fcml.evaluation._target import Target


@dataclass(frozen=True)
class Experiment:
    """Ready for any number of cross-validations: no label-free step is left to run."""

    learner: Learner
    scheme: Scheme
    folds: Folds
    inspection: Inspection
    warnings: list[str]
    n_jobs: int | None


def experiment_from_arrays(
    estimator: Any,
    X: Any,
    y: Any,
    *,
    groups: Any = None,
    cv: Any = None,
    control: Any = None,
    covariates: Any = None,
    sites: Any = None,
    diagnoses: Any = None,
    random_state: Any = 0,
    n_jobs: int | None = None,
) -> Experiment:
    rows = as_rows(X)
    is_score = predicts_scores(estimator)
    if diagnoses is not None and not is_score:
        raise ValueError(
            "diagnoses goes with a regressor, whose y is a score. For a classifier, y holds the diagnoses."
        )
    table = table_from_arrays(X, count_rows(rows), y, groups, covariates, sites, control, is_score, diagnoses)
    seed = random_state if isinstance(random_state, int) else check_random_state(random_state).randint(2**31 - 1)
    return set_up_experiment(
        estimator, rows, table, Scheme(list(cv) if hasattr(cv, "__next__") else cv, int(seed)), n_jobs
    )


def _target_of(table: PersonTable, people: People) -> Target:
    return Classes.of(table, people) if table.scores is None else Scores.of(table, people)


def check_design(table: PersonTable, scheme: Scheme | None) -> tuple[People, Target]:
    """Whether these people can be told apart under this scheme. It is quick, and so comes before the long work."""
    people = People.of(table)
    target = _target_of(table, people)
    target.check_scorable()
    if scheme is not None:
        make_folds(scheme, table, people, target)
    return people, target


def set_up_experiment(
    estimator: Any,
    X: Any,
    table: PersonTable,
    scheme: Scheme,
    n_jobs: int | None,
    facts: Sequence[SignalFacts] | None = None,
) -> Experiment:
    people, target = check_design(table, scheme)
    target.check_estimator(estimator)
    learner = Learner(clone(estimator), Source(X), table, people, target)
    learner.check_needs()

    inspection = precompute(learner.estimator, learner.source, facts)
    copies = find_copies(people, inspection, table.ids_are_given, scheme.is_users)
    people = people.joined(copies.certain)
    warnings = audit(table, people, target, inspection, copies, has_baselines=True)
    try:
        folds = make_folds(scheme, table, people, target)
    except ValueError as error:  # the same call passed above, before copies were joined
        raise ValueError(f"{warnings[0]} Too few different recordings are left: {error}") from error
    return Experiment(replace(learner, people=people), scheme, folds, inspection, warnings, n_jobs)


def audit_cohort(table: PersonTable, facts: Sequence[SignalFacts]) -> list[str]:
    """The audit alone, for commands that validate no estimator."""
    people, inspection = People.of(table), Inspection([facts], None)
    copies = find_copies(people, inspection, table.ids_are_given, False)
    return audit(
        table, people.joined(copies.certain), _target_of(table, people), inspection, copies, has_baselines=False
    )
