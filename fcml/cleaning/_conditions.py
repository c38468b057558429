"""A person's recordings, cleaned one by one and pooled, so that each epoch is named by its condition."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fcml._support import listing
from fcml.cleaning._cleaning_settings import Settings
from fcml.cleaning._epochs import events_of
from fcml.cleaning._event_names import as_conditions
from fcml.cleaning._layout import Layout
from fcml.cleaning._log import Log
from fcml.cleaning._pipeline import Prepared, prepare
from fcml.readers import Recording, open_recording


class Part(NamedTuple):
    """One of a person's recordings. Its `condition` is a cell of the cohort's table, or None if its events say."""

    source: Path | Recording
    condition: str | None = None


def count_events(path: Path, settings: Settings, names: Sequence[str]) -> dict[str, int]:
    """Count a recording's events by condition. An event that none of `names` chooses goes by its own name."""
    events = events_of(open_recording(path, settings.read), settings.epochs, Log())
    return dict(Counter(mark.name for mark in as_conditions(events, names)))


def shortfall(counts: Mapping[str, int], conditions: Sequence[str], least: int, noun: str) -> str | None:
    """Say which conditions a person has fewer than `least` of, and what they do have. `noun` is what is counted."""
    has = listing((f"{name} ({count})" for name, count in sorted(counts.items()) if count), 30) or "none"
    if absent := [name for name in conditions if not counts.get(name)]:
        return f"this person has no {noun} of {listing(absent, 30)}. They have: {has}."
    if few := [name for name in conditions if counts[name] < least]:
        mend = " If that is for draws of trials, lower features.draw_size." * ("trial" in noun and least > 2)
        need = f"too few {noun}s of {listing(few, 30)}, as the features need {least}"
        return f"this person has {need}. They have: {has}.{mend}"
    return None


def prepare_person(parts: Sequence[Part], layout: Layout, settings: Settings) -> Prepared:
    """Clean one row of a cohort: a recording or, if the layout has conditions, all the recordings of a person."""
    if layout.by is None and len(parts) == 1:
        return _prepare_part(parts[0], layout, settings)
    if layout.by is not None and not layout.is_by_event and any(part.condition is None for part in parts):
        raise ValueError(
            f"it needs a recording for each {layout.by} ({listing(layout.conditions)}). Give a cohort whose table has "
            f"that column, read with by={layout.by!r}, or a dict that maps each condition to its recording."
        )
    # The common count is one of each condition, so it waits until the recordings are pooled.
    uncounted, cleaned = replace(settings, epochs=replace(settings.epochs, count=None)), []
    for part in parts:
        try:
            cleaned.append(_prepare_part(part, layout, uncounted))
        except ValueError as error:
            if len(parts) > 1 and isinstance(part.source, Path):
                error.args = (f"in {part.source.name}, {error}",)  # The error keeps its class, which callers read.
            raise
    epochs = cleaned[0].epochs if len(parts) == 1 else np.concatenate([each.epochs for each in cleaned])
    names, log = np.array([name for each in cleaned for name in each.conditions]), _pooled_log([c.log for c in cleaned])
    if (count := settings.epochs.count) is not None:
        kept = np.sort(np.concatenate([np.flatnonzero(names == name)[:count] for name in set(names)]))
        epochs, names = epochs[kept], names[kept]
        log.keep(len(kept), "beyond the common count")
    counts = Counter(names.tolist())
    log.by_condition = {name: counts[name] for name in layout.conditions}
    for name, own in log.trials.items():
        own.update(kept=counts[name], spare=own["kept"] - counts[name])
    if problem := shortfall(counts, layout.conditions, 1, "clean trial" if settings.epochs.events else "clean epoch"):
        raise ValueError(problem)
    return Prepared(epochs, names.tolist(), log)


def _prepare_part(part: Part, layout: Layout, settings: Settings) -> Prepared:
    recording = open_recording(part.source, settings.read) if isinstance(part.source, Path) else part.source
    if part.condition is None:
        return prepare(recording, layout, settings)
    prepared = prepare(recording, replace(layout, by=None, conditions=[]), settings)
    if prepared.log.trials:
        prepared.log.trials = {part.condition: _added(prepared.log.trials.values())}
    return replace(prepared, conditions=[part.condition] * len(prepared.epochs))


def _added(counts: Iterable[Mapping[str, int]]) -> dict[str, int]:
    total: Counter[str] = Counter()
    for each in counts:
        total.update(each)
    return dict(total)


def _pooled_log(logs: Sequence[Log]) -> Log:
    conditions = dict.fromkeys(name for log in logs for name in log.trials)
    return replace(
        logs[0],
        n_epochs=sum(log.n_epochs for log in logs),
        dropped=_added(log.dropped for log in logs),
        interpolated={name: fault for log in logs for name, fault in log.interpolated.items()},
        flat=list(dict.fromkeys(name for log in logs for name in log.flat)),
        bridged=list(dict.fromkeys(pair for log in logs for pair in log.bridged)),
        components_removed=sum(log.components_removed for log in logs),
        notes=list(dict.fromkeys(note for log in logs for note in log.notes)),
        dropouts={name: cause for log in logs for name, cause in log.dropouts.items()},
        dropout_epochs=_added(log.dropout_epochs for log in logs),
        trials={name: _added(log.trials.get(name, {}) for log in logs) for name in conditions},
        unit_is_guessed=any(log.unit_is_guessed for log in logs),
        unmatched=list(dict.fromkeys(name for log in logs for name in log.unmatched)),
    )
