"""One recording, from its file to clean epochs. Nothing here sees a label."""

from dataclasses import replace

import numpy as np

from fcml._support import MAX_VALUES, BoolArray, check_limit, counted, listing
from fcml.channels import EYE, HEART, are_different_caps, channel_key
from fcml.cleaning._epochs import Prepared, cut, settle_dropouts
from fcml.cleaning._filtered import Filtered
from fcml.cleaning._filtering import describe_filters, filter_into, shortest_stretch
from fcml.cleaning._layout import Layout
from fcml.cleaning._log import Log
from fcml.cleaning._mixed_references import shifts_to_one_reference
from fcml.cleaning._montage import Montage, montage_of
from fcml.cleaning._reading import Reader, at_nominal_rate, check_copies, read_channels
from fcml.cleaning._settings import CleanSettings, Settings
from fcml.cleaning._spatial import FLAT, NEARLY_FLAT, Interpolator, interpolate_and_reference
from fcml.cleaning._stretches import Cutter, Span, chosen_samples, gaps, padding, spans_of
from fcml.cleaning._zero_reference import declared_reference, find_reference
from fcml.readers import Recording
from fcml.signal import bridged_pairs, is_constant


def prepare(recording: Recording, layout: Layout, settings: Settings) -> Prepared:
    recording = at_nominal_rate(recording, layout.sfreq)
    clean, log = settings.clean, Log(notes=list(recording.notes))
    cutter = Cutter(recording, settings.epochs, layout.sfreq, layout.span)
    montage = _on_cap_of(layout, montage_of(recording, clean))
    check_copies(recording, montage, layout.channels, log.notes)
    faults = _stated_faults(recording, montage, layout)
    _check_bad_count(faults, clean, len(layout.channels))
    good = {name: montage.places[name] for name in layout.channels if name not in faults}

    reader = Reader(recording, list(good.values()), chosen_samples(recording, settings.epochs, log.notes))
    shifts = shifts_to_one_reference(recording, good, len(reader.chosen), log.notes)
    spans = _usable_stretches(reader, shifts.unknown, cutter, settings, log)
    check_limit(
        log.n_epochs * len(layout.outputs) * cutter.length, MAX_VALUES // 4, "values in its epochs", "Set --duration."
    )
    rows = [row for row, name in enumerate(layout.channels) if name in good]
    filtered = Filtered(reader, rows, spans, [cutter.resampled(span) for span in spans], layout, clean, shifts)
    if clean.find_bad:
        filtered.find_outliers()
    signal, rows, faults = filtered.signal, filtered.working_rows(), faults | filtered.faults
    interpolator = Interpolator(layout.channels, montage)
    if filtered.faults and (reference := find_reference(recording, montage, signal, faults, interpolator, log.notes)):
        log.reference = reference
        del faults[reference]
    _check_flat(faults, log.reference, clean)
    _check_bad_count(faults, clean, len(layout.channels))

    pairs = [(a, b) for a, b in bridged_pairs(signal[None]) if a in rows and b in rows]
    log.flat = [name for name, fault in faults.items() if fault in (FLAT, NEARLY_FLAT)]
    log.interpolated, log.bridged = faults, [f"{layout.channels[a]}~{layout.channels[b]}" for a, b in pairs]
    if clean.ica:
        log.components_removed = _remove_artefacts(filtered, recording, layout, clean, log)
    starts, failing = settle_dropouts(filtered, cutter.starts(spans), cutter.length, interpolator, clean.max_bad, log)
    mended = {
        at: interpolate_and_reference(
            signal[:, at : at + cutter.length].copy(), layout, interpolator, bads, clean.reference
        )
        for at, bads in failing.items()
    }
    signal = interpolate_and_reference(signal, layout, interpolator, sorted(faults), clean.reference)
    del filtered  # a bipolar reference makes a new signal, and the old one can go
    if skipped := describe_filters(clean, recording.sfreq / 2, below=False):
        log.notes.append(
            f"Skipped, as at or above the Nyquist frequency of {recording.sfreq / 2:g} Hz: the {listing(skipped)}"
        )
    return cut(signal, starts, cutter.length, mended, settings.epochs, log)


def _on_cap_of(layout: Layout, montage: Montage) -> Montage:
    """The positions of the cohort, or of a model's training people, stand in where the file lacks some."""
    if are_different_caps(layout.positions, montage.positions):
        raise ValueError(
            "its channels lie at other places than those of the same names in the cohort or the model, as on a cap "
            "of another size. Use a recording from the same cap."
        )
    if montage.on_template or not montage.positions.keys() & set(layout.channels) < layout.positions.keys():
        return montage
    return replace(montage, positions=layout.positions)


def _stated_faults(recording: Recording, montage: Montage, layout: Layout) -> dict[str, str]:
    marked = {channel_key(name) for name in recording.bads}
    reference = declared_reference(recording, montage) if marked else None
    # Other tools mark the reference bad for being flat.
    if reference and is_constant(read_channels(recording, [montage.places[reference]], recording.n_times))[0]:
        marked.discard(channel_key(reference))
    return {
        name: "marked bad" if name in montage.places else "missing"
        for name in layout.channels
        if name not in montage.places or channel_key(name) in marked
    }


def _usable_stretches(
    reader: Reader, unreferenced: BoolArray, cutter: Cutter, settings: Settings, log: Log
) -> list[Span]:
    recording, chosen, epochs = reader.recording, reader.chosen, settings.epochs
    seconds = chosen.sum() / recording.sfreq
    if epochs.duration is not None and seconds < epochs.duration - 0.5:
        log.notes.append(f"Shorter than the duration of {epochs.duration:g} s, and used whole")
    if epochs.events and not epochs.conditions:
        log.notes.append(
            f"No condition is chosen, so all trials are used ({listing(sorted({m.name for m in cutter.events}))})"
        )
    log.n_epochs = len(cutter.events) if epochs.events and chosen.all() and not epochs.duration else 0
    log.keep(len(cutter.starts(spans_of(recording, chosen, []))), "beyond the recording's ends")
    log.keep(len(cutter.starts(spans_of(recording, chosen, recording.marks))), "at boundaries or marked bad")
    data = reader.peek()
    losses = {
        "with missing values": gaps(data),
        "constant": padding(data, recording.sfreq),
        "with a failing ear channel": unreferenced,
    }
    for cause, lost in losses.items():
        if lost.any():
            chosen = chosen & ~lost
            log.keep(len(cutter.starts(spans_of(recording, chosen, recording.marks))), cause)
    spans = spans_of(recording, chosen, recording.marks)
    # The trials of an epoched file are all there is, so they are filtered however short.
    are_trials = recording.trial_length or recording.is_segmented
    shortest = 0 if are_trials else shortest_stretch(settings.clean) * recording.sfreq
    spans = [span for span in spans if span[1] - span[0] >= shortest and cutter.starts([span])]
    log.keep(len(cutter.starts(spans)), "in stretches too short to filter")
    if not spans:
        causes = listing(f"{count} {cause}" for cause, count in log.dropped.items())
        raise ValueError(
            f"it is too short: its {seconds:.3g} s leave no whole epoch{f' (dropped: {causes})' if causes else ''}."
        )
    return spans


def _check_flat(faults: dict[str, str], reference: str | None, clean: CleanSettings) -> None:
    if reference is not None and clean.reference == "recorded":
        raise ValueError(
            f"{reference} is flat and is taken for the recording reference, so it has no signal as recorded. Restore "
            f"it with --set clean.reference=average, or leave it out with --set clean.drop={reference}."
        )
    if not clean.find_bad and (flat := [name for name, fault in faults.items() if fault == FLAT]):
        raise ValueError(
            f"{listing(flat)} is flat for the whole recording. Leave it out with --set clean.drop={','.join(flat)}, "
            "or interpolate it: mark it bad, or --set clean.find_bad=true."
        )


def _check_bad_count(faults: dict[str, str], clean: CleanSettings, n_channels: int) -> None:
    if len(faults) > min(clean.max_bad, n_channels - 1):
        causes = listing((f"{name} ({fault})" for name, fault in faults.items()), 25)
        raise ValueError(
            f"it has {counted(len(faults), 'bad channel')}, more than can be interpolated (clean.max_bad is "
            f"{clean.max_bad}): {causes}."
        )


def _remove_artefacts(filtered: Filtered, recording: Recording, layout: Layout, clean: CleanSettings, log: Log) -> int:
    from fcml.cleaning._ica import remove_artefacts

    guides = []
    for pattern, kind in ((EYE, "eog"), (HEART, "ecg")):
        places = [i for i, name in enumerate(recording.names) if pattern.search(name) or kind in recording.kinds[i]]
        guides.append(np.empty((len(places), filtered.signal.shape[1])))
        if places:
            data = np.nan_to_num(read_channels(recording, places, filtered.spans[-1][1]))
            filter_into(guides[-1], data, filtered.spans, filtered.lengths, filtered.rates, clean)
    if not len(guides[1]):
        log.notes.append("With no ECG channel at the EEG's rate, ICA removes eye components only")
    return remove_artefacts(filtered.signal, filtered.working_rows(), layout.channels, layout.sfreq, *guides)
