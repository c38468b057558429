"""Cleaning one recording and computing its features, through the cache."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from fcml._support import AnyArray, FloatArray, single_threaded
from fcml.cleaning import Layout, Log, Settings, prepare
from fcml.evaluation import Inspector, SignalFacts
from fcml.extraction._cache import Cache
from fcml.extraction._headers import OpenedFile
from fcml.extraction._quality import QualityPlan
from fcml.extraction._unusable import Problem
from fcml.readers import open_recording
from fcml.recipes import FeaturePlan

_EPOCHS_IN_SPECTRUM = 60
Plan: TypeAlias = FeaturePlan | QualityPlan
_Entry: TypeAlias = tuple[Any, dict[str, AnyArray]]


@dataclass(frozen=True)
class Extracted:
    """`spectrum` has a row of frequencies and one of decibels, averaged over channels."""

    blocks: dict[str, AnyArray]
    facts: SignalFacts
    log: Log
    spectrum: FloatArray


def extract_recording(
    settings: Settings, layout: Layout, plans: Sequence[Plan | None], cache: Cache, file: OpenedFile
) -> list[Extracted | Problem]:
    """The file is read once at most, and only if the cache lacks some plan's features."""
    reading = replace(settings.read, skip_unusable=False, task=None, session=None, run=None)
    outcomes: list[Extracted | Problem] = []
    cleaned = None
    for plan in plans:
        key = (file.digest, reading, settings.clean, settings.epochs, layout, plan and plan.settings)
        if (entry := cache.get(key)) is None:
            try:
                with single_threaded():
                    epochs, (saved, arrays) = cleaned = cleaned or _clean(settings, layout, file)
                    entry = saved, ({} if plan is None else plan.compute(epochs)) | arrays
            except ValueError as error:
                outcomes.append(Problem(str(error), type(error)))
                continue
            cache.put(key, *entry)
        outcomes.append(_from_entry(*entry))
    return outcomes


def _clean(settings: Settings, layout: Layout, file: OpenedFile) -> tuple[FloatArray, _Entry]:
    """The epochs, and what the audit and the reports need to know of them."""
    # Freeing one large block makes glibc keep smaller ones for reuse, which saves a third of the cleaning time.
    np.empty(30 * 2**20, np.uint8)
    prepared = prepare(open_recording(file.path, settings.read), layout, settings)
    inspector = Inspector(layout.sfreq, layout.outputs)
    inspector([prepared.epochs])
    # Overlapping epochs hold less signal than their lengths add up to.
    overlap = 0 if settings.epochs.events else settings.epochs.overlap
    seconds = prepared.epochs.shape[-1] / layout.sfreq * (overlap + prepared.log.n_epochs * (1 - overlap))
    some = QualityPlan(layout.sfreq).compute(prepared.epochs[:: -(-len(prepared.epochs) // _EPOCHS_IN_SPECTRUM)])
    arrays = {
        "facts.fingerprint": inspector.facts[0].fingerprint,
        "facts.power": inspector.facts[0].power,
        "facts.spectrum": np.array([some["freqs"], some["spectrum"]]),
    }
    return prepared.epochs, ({"log": asdict(prepared.log), "seconds": seconds}, arrays)


def _from_entry(saved: Any, arrays: dict[str, AnyArray]) -> Extracted:
    log = Log(**saved["log"])
    facts = SignalFacts(
        saved["seconds"], arrays.pop("facts.fingerprint"), log.flat, log.bridged, arrays.pop("facts.power")
    )
    spectrum = arrays.pop("facts.spectrum")
    return Extracted(arrays, facts, log, spectrum)
