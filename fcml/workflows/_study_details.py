"""What a report says of the study: the classes' names, the signal that was kept, and the sources."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd

from fcml._support import counted, listing
from fcml.cohort import PersonTable
from fcml.extraction import Extracted
from fcml.recipes import references_of
from fcml.workflows._background import Analysed

if TYPE_CHECKING:
    from fcml.report import Background


def with_details(about: "Background", cohort: Analysed, extracted: Sequence[Extracted]) -> "Background":
    """A table of features has nothing `extracted`."""
    return replace(
        about,
        class_names=dict(cohort.listed.class_names),
        prevalence=cohort.recipe.evaluation.prevalence,
        references=references_of(cohort.recipe, bool(extracted)),
        signal=_signal_kept(cohort.people, extracted) if extracted else pd.DataFrame(),
        cleaning=" ".join(_what_cleaning_did(extracted)) if extracted else "",
    )


def _signal_kept(people: PersonTable, extracted: Sequence[Extracted]) -> pd.DataFrame:
    """A row for each class. A person's recordings are added up."""
    counts = [(e.log.n_epochs, sum(e.log.dropped.values()), len(e.log.interpolated)) for e in extracted]
    table = pd.DataFrame(counts, columns=["kept", "dropped", "interpolated"])
    each = table.groupby([pd.Series(people.y).replace("", "all"), people.persons.to_numpy()]).sum()
    rows = [
        {
            "class": name,
            "people": len(own),
            "median epochs kept": own["kept"].median(),
            "fewest": own["kept"].min(),
            "most": own["kept"].max(),
            "% dropped": 100 * own["dropped"].sum() / (own["kept"] + own["dropped"]).sum(),
            "people with interpolated channels": (own["interpolated"] > 0).sum(),
        }
        for name, own in each.groupby(level=0)
    ]
    return pd.DataFrame(rows)


def _what_cleaning_did(extracted: Sequence[Extracted]) -> Iterator[str]:
    logs = [each.log for each in extracted]
    if channels := Counter(name for log in logs for name in log.interpolated):
        which = listing((f"{name} in {count}" for name, count in channels.most_common()), 20)
        n_mended = sum(bool(log.interpolated) for log in logs)
        yield f"Channels were interpolated in {n_mended} of {counted(len(logs), 'recording')} ({which})."
    else:
        yield f"No channel was interpolated throughout any of the {counted(len(logs), 'recording')}."
    if n_failing := sum(bool(log.dropouts) for log in logs):
        yield f"A channel failed for part of the time in {counted(n_failing, 'recording')}."
    dropped, kept = sum((Counter(log.dropped) for log in logs), Counter[str]()), sum(log.n_epochs for log in logs)
    causes = f" ({listing(f'{cause}: {count}' for cause, count in dropped.most_common())})" if dropped else ""
    yield f"Of {kept + dropped.total()} epochs, {dropped.total() or 'none'} were dropped{causes}."
    if removed := sum(log.components_removed for log in logs):
        yield f"In all, ICA removed {counted(removed, 'component')}."
