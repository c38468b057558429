"""What one recording's header says, before its signal is read."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from fcml.channels import COMMON, scalp_name
from fcml.cleaning._montage import main_reference, montage_of, named_references
from fcml.cleaning._settings import EpochSettings, Settings
from fcml.readers import open_recording
from fcml.signal import nominal_rate


@dataclass(frozen=True)
class Header:
    """`trial_span` is that of an epoched file's trials; `data_files` are relative to the recording's folder."""

    channels: list[str]
    left_out: list[str]
    sfreq: float
    seconds: float
    trial_span: list[float] | None
    data_files: list[str]
    reference: str | None = None
    positions: dict[str, list[float]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def read_header(path: Path, settings: Settings) -> Header:
    recording = open_recording(path, settings.read, header_only=True)
    montage, sfreq = montage_of(recording, settings.clean), nominal_rate(recording.sfreq)
    span = None
    if recording.trial_length is not None:
        tmin = (
            settings.epochs.tmin if recording.trial_tmin is None else recording.trial_tmin * (recording.sfreq / sfreq)
        )
        span = [tmin, tmin + recording.trial_length / sfreq]
    files = [os.path.relpath(name, path.parent) for name in recording.data_files if Path(name).name != path.name]
    seconds = recording.n_times / sfreq
    named = main_reference(named_references(recording, montage.places))
    reference = (
        (recording.reference and (scalp_name(recording.reference) or recording.reference)) if named == COMMON else named
    )
    left_out = montage.left_out + recording.unread
    return Header(
        list(montage.places), left_out, sfreq, seconds, span, files, reference, montage.positions, recording.notes
    )


def check_long_enough(header: Header, epochs: EpochSettings) -> None:
    longest = header.seconds if header.trial_span is None else header.trial_span[1] - header.trial_span[0]
    if not epochs.events and longest < epochs.length - 0.5 / header.sfreq:
        what = "it lasts" if header.trial_span is None else "its trials last"
        raise ValueError(
            f"it is too short: {what} {longest:.3g} s, and an epoch is {epochs.length:g} s. "
            "Set epochs.length to suit, or use a longer recording."
        )
