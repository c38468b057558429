"""What a cross-validation will cost: a refusal if it cannot fit in memory, and a notice if it will be slow."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from fcml._support import (
    PROCESS_BYTES,
    bytes_held,
    counted,
    local_jobs,
    memory_limit,
    on_long_work,
    table_bytes,
    tell,
    time_text,
)
from fcml.evaluation._fast_recognition import why_not_fast
from fcml.evaluation._regression import predicts_scores
from fcml.evaluation._routing import Learner, is_label_free, parts_of
from fcml.evaluation._splits import Fold

# Fast folds hold at least this share of one copy of a fold's rows, however many jobs there are.
FAST_COPY = 0.5
# With so many folds in all the permutations, fast folds matter whatever the first fold takes.
_MANY_FITS = 100


def training_share(folds: Sequence[Fold], n_rows: int) -> float:
    """Give the share of the rows that every fold trains on."""
    return min(len(fold.train) for fold in folds) / n_rows


def check_folds_fit(learner: Learner, folds: Sequence[Fold], n_jobs: int | None) -> None:
    """Refuse folds whose copies of the training rows cannot fit beside what is held. The need is a lower bound."""
    limit, source, n_rows = memory_limit(), learner.source, len(learner.table)
    held = bytes_held([each.X for each in source.with_derived()])
    reads_outputs = learner.takes_a_kernel or any(map(is_label_free, parts_of(learner.estimator)))
    tables = source.features() if reads_outputs else [source.X]
    copy = max(map(table_bytes, tables), default=0) * training_share(folds, n_rows)
    # The first fold runs by itself.
    n_copies: float = max(1, min(local_jobs(n_jobs), len(folds) - 1))
    if PROCESS_BYTES + held + n_copies * copy <= limit.n_bytes:
        return
    n_copies = n_copies if why_not_fast(learner) else FAST_COPY
    if (need := PROCESS_BYTES + held + n_copies * copy) <= limit.n_bytes:
        return
    mends = []
    # A fold's steps each make a copy of their own, so the advice counts on more than the least.
    if n_copies > 1 and PROCESS_BYTES + held + copy <= limit.n_bytes:
        mends.append(f"{counted(max(1, int((limit.room() - held) / (2 * copy))), 'job')} (--jobs, or n_jobs)")
    share = limit.room() / (held + 2 * max(1, n_copies) * copy or 1)
    if n_people := int(share * len(learner.people)):
        mends.append(f"at most {counted(n_people, 'person')}")
    mends.append(f"at most {share:.0%} of the features" if share >= 0.01 else "far fewer features")
    at_once = f" in {n_copies:g} jobs" * (n_copies > 1)
    raise limit.refusal(f"Cross-validating {counted(len(learner.people), 'person')}{at_once}", need, mends)


@contextmanager
def forewarning(
    learner: Learner,
    n_folds: int,
    n_permutations: int,
    n_shuffles: int,
    in_settings: Callable[[], str | None] = lambda: None,
) -> Iterator[None]:
    """Around a cross-validation, say what has switched the fast folds off, and how long slow permutations will take.

    `in_settings` words the cause as the user set it, where it can.
    """
    is_told = predicts_scores(learner.estimator)  # No setting gives a regressor fast folds.

    def tell_cause() -> None:
        nonlocal is_told
        if not is_told and (cause := why_not_fast(learner)):
            tell(f"Fast folds are off because of {in_settings() or cause}, so scikit-learn fits each fold.")
            is_told = True

    def after_estimate(title: str, seconds: float) -> None:
        nonlocal is_told
        tell_cause()
        if title == "Folds" and n_shuffles and not is_told:
            tell("Fast folds are off because of the importances, though not in any permutations.")
            is_told = True
        elif title == "Folds" and n_permutations:
            tell(f"The {counted(n_permutations, 'permutation')} may take up to {time_text(n_permutations * seconds)}.")

    if n_permutations * n_folds >= _MANY_FITS:
        tell_cause()
    with on_long_work(after_estimate):
        yield
