"""What `fcml check --out` shows of the signals."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fcml.channels import flat_positions
from fcml.cleaning import prepare
from fcml.extraction import Extracted, Oddness, OpenedCohort, oddness
from fcml.readers import open_recording

if TYPE_CHECKING:
    from fcml.report import Quality, Traces

_N_ODDEST = 5
_SECONDS_DRAWN = 5
_MOST_CHANNELS_DRAWN = 24


def describe_quality(opened: OpenedCohort, extracted: Mapping[int, Extracted], **findings: Any) -> "Quality":
    """`findings` are the fields of `Quality` that `fcml check` prints too."""
    from fcml.report import Quality

    people, each = opened.people, list(extracted.values())
    usable = {
        "subject": people.persons.to_numpy(),
        "label": people.y,
        "seconds": [one.facts.seconds for one in each],
        "epochs": [one.log.n_epochs for one in each],
    }
    return Quality(
        **findings,
        usable=pd.DataFrame(usable),
        freqs=each[0].blocks["freqs"],
        spectra=np.array([one.blocks["spectrum"] for one in each]),
        dropped=pd.DataFrame([one.log.dropped for one in each]).fillna(0),
        bad_channels=[list(one.log.interpolated | one.log.dropouts) for one in each],
        places=flat_positions(opened.layout.channels, opened.layout.positions),
        traces=list(_examples(opened, extracted)),
        unit=opened.recipe.clean.microunit,
    )


def _examples(opened: OpenedCohort, extracted: Mapping[int, Extracted]) -> Iterator["Traces"]:
    """The oddest recordings, and then the most ordinary."""
    found = dict(
        zip(extracted, oddness([each.blocks for each in extracted.values()], opened.layout.outputs), strict=False)
    )
    ranked = sorted(found, key=lambda row: -found[row].distance)
    for row in ranked[: min(_N_ODDEST, len(ranked) // 2)]:
        yield _traces(opened, row, found[row], f"{found[row].reason} ({found[row].distance:.1f} robust deviations)")
    for row in ranked[-1:]:
        yield _traces(opened, row, found[row], "the most ordinary recording, for comparison")


def _traces(opened: OpenedCohort, row: int, odd: Oddness, reason: str) -> "Traces":
    from fcml.report import Traces

    settings, layout, path = opened.recipe.settings, opened.layout, opened.files[row].path
    settings = replace(settings, epochs=replace(settings.epochs, overlap=0.0, count=None))
    epochs = prepare(open_recording(path, settings.read), layout, settings).epochs
    n_times = round(_SECONDS_DRAWN * layout.sfreq)
    n_epochs = min(len(epochs), -(-n_times // epochs.shape[-1]))
    start = (len(epochs) - n_epochs) // 2
    drawn = np.sort(np.argsort(-odd.channels, kind="stable")[:_MOST_CHANNELS_DRAWN])
    signal = np.concatenate(epochs[start : start + n_epochs, drawn], axis=1)[:, :n_times]
    details = [] if opened.people.labels is None else [str(opened.people.labels[row])]
    details += [] if opened.listed.true_ids else [path.name]
    return Traces(
        opened.people.persons[row] + f" ({', '.join(details)})" * bool(details) + f": {reason}.",
        signal,
        layout.sfreq,
        [layout.outputs[place] for place in drawn],
        list(range(epochs.shape[-1], signal.shape[1], epochs.shape[-1])),
        settings.clean.microunit,
    )
