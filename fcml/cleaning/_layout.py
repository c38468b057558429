"""One channel set, one rate and one time window for a whole cohort, from its files' headers."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from fcml._support import counted, listing, suggestion
from fcml.channels import are_different_caps, channel_key, is_derivation, scalp_name, sockets, standard_order
from fcml.cleaning._header import Header
from fcml.cleaning._laplacian import check_laplacian
from fcml.cleaning._settings import CleanSettings, EpochSettings, Settings
from fcml.signal import is_same_rate

# Frangopoulou and Alimardani (2022).
_DERIVATIONS = (
    "F8-F4 F7-F3 F4-C4 F3-C3 F4-Fz Fz-Cz F3-Fz T8-C4 T7-C3 C4-Cz C3-Cz Cz-Pz C4-P4 C3-P3 T8-P8 T7-P7 "
    "P4-Pz P3-Pz P8-O2 P7-O1 P4-O2 P3-O1 O2-O1"
)


@dataclass(frozen=True)
class Layout:
    """`channels` are read, and `outputs` is what the reference makes of them. `span` is that of event-locked trials.

    `positions` are those of a cap with no standard names, in metres, averaged over the files that give them.
    """

    channels: list[str]
    outputs: list[str]
    sfreq: float
    span: list[float]
    positions: dict[str, list[float]] = field(default_factory=dict)


def odd_montages(headers: Mapping[int, Header]) -> dict[int, str]:
    """Recordings with under half of the usual channels, which would cost everyone else too many."""
    counts = Counter(name for header in headers.values() for name in header.channels)
    usual = {name for name, count in counts.items() if count > len(headers) / 2}
    return {
        row: f"it has only {len(usual.intersection(header.channels))} of the {len(usual)} channels that most have. "
        "Leave it out, or choose channels for all with --set clean.keep=..."
        for row, header in headers.items()
        if len(usual.intersection(header.channels)) < len(usual) / 2
    }


def common_layout(headers: Sequence[Header], subjects: Sequence[str], settings: Settings, notes: list[str]) -> Layout:
    """The channels that all have, at the lowest rate among them. What that loses goes into `notes`."""
    channels = _common_channels(headers, subjects, settings.clean, notes)
    _check_one_cap(headers, subjects)
    outputs = channels
    if settings.clean.reference == "bipolar":
        outputs = _derivations(channels, settings.clean, notes)
        needed = {part for name in outputs for part in ([name] if name in channels else name.split("-"))}
        channels = [name for name in channels if name in needed]
    elif settings.clean.reference == "laplacian":
        check_laplacian(channels, _positions(headers, channels))
    elif settings.clean.reference == "average":
        n_electrodes = sum(not is_derivation(name) for name in channels)
        if n_electrodes < len(channels):
            notes.append("Bipolar derivations have no common reference, so they are kept as recorded.")
        if n_electrodes in (1, 2):
            raise ValueError(
                f"An average reference needs at least 3 electrodes, but the cohort shares only {listing(channels)}. "
                "Use --set clean.reference=recorded."
            )
    else:
        _note_references(headers, subjects, notes)
    rates = Counter(header.sfreq for header in headers)
    sfreq = min(*rates, settings.clean.max_sfreq or max(rates))
    if faster := [
        f"{counted(count, 'recording')} at {rate:g} Hz"
        for rate, count in sorted(rates.items())
        if not is_same_rate(rate, sfreq)
    ]:
        reason = "the lowest rate in the cohort" if sfreq in rates else "the recipe's clean.max_sfreq"
        notes.append(f"Resampled to {sfreq:g} Hz, {reason}: {listing(faster)}.")
    return Layout(
        channels, outputs, sfreq, _common_span(headers, settings.epochs, notes), _positions(headers, channels)
    )


def _check_one_cap(headers: Sequence[Header], subjects: Sequence[str]) -> None:
    placed = [(subject, each.positions) for subject, each in zip(subjects, headers, strict=True) if each.positions]
    if others := dict.fromkeys(subject for subject, cap in placed[1:] if are_different_caps(placed[0][1], cap)):
        raise ValueError(
            f"Channels of one name lie at other places in {listing(others, 5)} than in {placed[0][0]}, as on caps "
            "of different sizes. Analyse the caps apart, or correct the files' positions."
        )


def _note_references(headers: Sequence[Header], subjects: Sequence[str], notes: list[str]) -> None:
    who: dict[str, list[str]] = {}
    for subject, header in zip(subjects, headers, strict=True):
        if header.reference:
            who.setdefault(header.reference, []).append(subject)
    if len({reference.casefold() for reference in who}) > 1:
        stated = "; ".join(f"{reference} in {listing(dict.fromkeys(each), 5)}" for reference, each in who.items())
        notes.append(
            f"The recordings state different references ({stated}), so their features are not comparable "
            "as recorded. Use --set clean.reference=average."
        )


def _positions(headers: Sequence[Header], channels: Sequence[str]) -> dict[str, list[float]]:
    given = {name: [each.positions[name] for each in headers if name in each.positions] for name in channels}
    return {name: np.mean(points, axis=0).round(4).tolist() for name, points in given.items() if points}


def _common_channels(
    headers: Sequence[Header], subjects: Sequence[str], clean: CleanSettings, notes: list[str]
) -> list[str]:
    counts = Counter(name for header in headers for name in header.channels)
    others = dict.fromkeys(name for header in headers for name in header.left_out)
    known = {channel_key(name): name for name in (*counts, *others)}
    for name in (*clean.drop, *(() if clean.keep == ("all",) else clean.keep)):
        if channel_key(name) not in known:
            raise ValueError(
                f"clean.drop or clean.keep names {name}, which no recording has. {suggestion(name, known.values())}"
            )
    if others:
        notes.append(f"Channels left out before referencing: {listing((name or '(unnamed)' for name in others), 60)}.")
    lacking: dict[tuple[str, ...], list[str]] = {}
    for name in standard_order(name for name, count in counts.items() if count < len(headers)):
        who = dict.fromkeys(
            subject for subject, header in zip(subjects, headers, strict=True) if name not in header.channels
        )
        lacking.setdefault(tuple(who), []).append(name)
    notes += [
        f"Left out for everyone, as missing in {listing(who, 5)}: {listing(names, 60)}."
        for who, names in lacking.items()
    ]
    shared = standard_order(name for name, count in counts.items() if count == len(headers))
    meanings = {frozenset(sockets(names).intersection(shared)) for names in {tuple(h.channels) for h in headers}}
    if len(meanings) > 1:
        raise ValueError(
            f"{listing(standard_order(frozenset().union(*meanings)))} are sockets of a numbered cap in some recordings "
            "and 10-10 sites in others. Rename the cap's channels, or analyse the two kinds apart."
        )
    if not shared:
        raise ValueError(f"The recordings share no channel. {' '.join(notes[-len(lacking) :][:3])}")
    return shared


def _derivations(channels: list[str], clean: CleanSettings, notes: list[str]) -> list[str]:
    wanted = [scalp_name(name) or name for name in clean.derivations or _DERIVATIONS.split()]
    if odd := [name for name in wanted if name.count("-") != 1 or len(set(name.split("-"))) != 2]:
        raise ValueError(f"clean.derivations takes two electrodes each, such as F3-C3, got {listing(odd)}.")
    found = [name for name in dict.fromkeys(wanted) if name in channels or set(name.split("-")) <= set(channels)]
    if not clean.derivations:  # those are between sites
        numbered = sockets(channels)
        found = [name for name in found if numbered.isdisjoint(name.split("-"))]
    if not found:
        raise ValueError(f"No bipolar derivation can be made from {listing(channels, 25)}. Set clean.derivations.")
    if absent := [name for name in wanted if name not in found]:
        notes.append(
            f"The channels cover {len(found)} of the {len(wanted)} derivations. Left out: {listing(absent, 25)}."
        )
    return found


def _common_span(headers: Sequence[Header], epochs: EpochSettings, notes: list[str]) -> list[float]:
    """The recipe's window or, if epoched files do not hold it, the window that they all hold."""
    spans = [header.trial_span for header in headers if header.trial_span is not None]
    if not epochs.events or not spans:
        return [epochs.tmin, epochs.tmax]
    start, stop = max(span[0] for span in spans), min(span[1] for span in spans)
    slack = 1 / min(header.sfreq for header in headers)
    if start - slack < epochs.tmin and epochs.tmax < stop + slack:
        return [epochs.tmin, epochs.tmax]
    if start >= stop:
        raise ValueError("The epoched files share no stretch of time around their events.")
    notes.append(
        f"The files' trials do not hold {epochs.tmin:g} to {epochs.tmax:g} s, so {start:.3g} to {stop:.3g} s is used."
    )
    return [start, stop]
