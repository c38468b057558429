"""FieldTrip's raw and timelock structures. Their `hdr` and `elec` may be stale, so they are matched by label."""

import numpy as np

from fcml._support import AnyArray, FloatArray, IntArray
from fcml.readers._channel_info import VOLTS, Positions, head_positions, kind_of, voltage_unit
from fcml.readers._formats import ReadSettings
from fcml.readers._matlab import Fields, items, number, numbers, text, texts
from fcml.readers._recording import Recording, from_array_in_unit, require_description
from fcml.signal import Mark

_NOSE = dict.fromkeys(("ctf", "4d", "bti", "eeglab", "als"), "+X") | dict.fromkeys(
    ("neuromag", "itab", "ras", "mni", "spm", "acpc", "tal", "captrak"), "+Y"
)
_DERIVED = {"powspctrm", "fourierspctrm", "crsspctrm", "cohspctrm", "individual"}
_RATES_AGREE_WITHIN = 0.005


def is_fieldtrip(fields: Fields) -> bool:
    # Without times, trials of one shape are no more than a plain array.
    is_ragged = len({trial.shape for trial in items(fields.get("trial")) if isinstance(trial, np.ndarray)}) > 1
    has_signal = is_ragged or ("time" in fields and bool(fields.keys() & {"trial", "avg"}))
    return "label" in fields and (has_signal or bool(fields.keys() & _DERIVED))


def from_fieldtrip(data: Fields, settings: ReadSettings) -> Recording:
    names = texts(data["label"]) if isinstance(data["label"], list | str) else list(settings.channels)
    if not names or not all(names):
        raise ValueError("its label field does not name every channel. Save it as a cell array of character vectors.")
    if data.keys() & {"topolabel", "unmixing"}:
        raise ValueError("it holds FieldTrip's components, not electrodes. Save the result of ft_rejectcomponent.")
    trials, notes = _trials(data, len(names)), list[str]()
    lengths = np.array([trial.shape[1] for trial in trials])
    sfreq, starts = _time_axis(data, names, lengths, settings, notes)
    is_aligned = len(set(lengths)) == len(set(starts)) == 1
    is_epoched = is_aligned and (len(trials) > 1 or starts[0] < 0)

    header = _substructure(data, "hdr")
    kinds = [kind_of(kind) for kind in _by_label(names, "chantype", data, header)]
    # The header describes the original file, so --unit overrules it.
    units = [voltage_unit(unit) for unit in _by_label(names, "chanunit", data, {} if settings.unit else header)]
    own_unit = next((unit for unit, kind in zip(units, kinds, strict=True) if unit and kind == "eeg"), None)
    signal = np.stack(trials) if is_epoched else np.hstack(trials)
    if own_unit and len(set(units) - {None}) > 1:
        signal = signal * np.array([[VOLTS[unit or own_unit] / VOLTS[own_unit]] for unit in units])
    recording = from_array_in_unit(signal, names, sfreq, settings.unit, own_unit)
    recording.kinds, recording.reference = kinds, _reference(_substructure(data, "cfg"))
    recording.positions = _positions(_substructure(data, "elec") or _substructure(header, "elec"), names)

    firsts, conditions = np.cumsum(lengths) - lengths, _conditions(data, len(trials), notes)
    has_event = is_epoched | ((starts <= 0) & (-starts < lengths))
    if is_epoched or len(trials) > 1 or "trialinfo" in data:
        places = np.flatnonzero(has_event)
        recording.marks = [Mark(float(firsts[i] - starts[i]) / sfreq, 0.0, conditions[i]) for i in places]
    if is_epoched:
        recording.trial_tmin = float(starts[0]) / sfreq
    elif len(trials) > 1:
        recording.is_segmented = True
        recording.marks += [Mark(int(first) / sfreq, 0.0, "boundary") for first in firsts[1:]]
        if not has_event.all():
            notes.append("Some trials do not include their time 0, and so have no event")
    recording.notes += notes
    return recording


def _substructure(fields: Fields, name: str) -> Fields:
    return part if isinstance(part := fields.get(name), dict) else {}


def _trials(data: Fields, n_channels: int) -> list[AnyArray]:
    """List the trials, each as (n_channels, n_times)."""
    field = "trial" if items(data.get("trial")) or "avg" not in data else "avg"
    if field not in data or "individual" in data:
        raise ValueError("it holds FieldTrip's spectra or grand averages. Save one person's raw or timelock structure.")
    value = data[field]
    if isinstance(value, np.ndarray) and value.size:
        usual = ["rpt", "chan", "time"][-value.ndim :]
        axes = text(data.get("dimord")).split("_")
        if "subj" in axes or "freq" in axes:
            raise ValueError(f"its dimord is {'_'.join(axes)}, but one person's signal by channel and time is needed.")
        if sorted(axes) == sorted(usual) and len(axes) == value.ndim:
            value = value.transpose([axes.index(axis) for axis in usual])
        value = list(value) if value.ndim == 3 else value
    trials = []
    for count, trial in enumerate(items(value), 1):
        if not isinstance(trial, np.ndarray) or trial.ndim != 2 or not trial.size:
            raise ValueError(f"its trial {count} is no matrix of real numbers by channel and time.")
        if len(trial) != n_channels:
            raise ValueError(f"its trial {count} has {len(trial)} rows, but its label names {n_channels} channels.")
        trials.append(trial)
    if not trials:
        raise ValueError(f"its {field} field is empty.")
    return trials


def _time_axis(
    data: Fields, names: list[str], lengths: IntArray, settings: ReadSettings, notes: list[str]
) -> tuple[float, AnyArray]:
    """Give the rate, and each trial's first sample as counted from its time 0."""
    stored = items(data.get("time"))
    if len(stored) == 1 and isinstance(stored[0], np.ndarray) and stored[0].shape == (len(lengths), lengths[0]):
        stored = list(stored[0])
    times = [numbers(axis) for axis in stored] * (len(lengths) if len(stored) == 1 else 1)
    sfreq = number(data.get("fsample"))
    if not times:
        sfreq = require_description(settings.sfreq if sfreq is None else sfreq, names, "a FieldTrip structure")
        notes.append("The file states no times, so each trial is taken to start at time 0")
        return sfreq, np.zeros(len(lengths), int)
    if [len(axis) for axis in times] != lengths.tolist() or not all((np.abs(axis) < 1e13).all() for axis in times):
        raise ValueError("its time field does not give one time for each sample of each trial.")
    longest = times[lengths.argmax()]
    if not longest[-1] - longest[0] > 1e-9:
        raise ValueError("its time field does not rise within a trial.")
    shown = (len(longest) - 1) / float(longest[-1] - longest[0])
    for count, axis in enumerate(times, 1):
        if np.abs((axis - axis[0]) * shown - np.arange(len(axis))).max() > 1:
            raise ValueError(f"the times of its trial {count} are not evenly spaced at one rate. Split or resample it.")
    if sfreq is None:
        sfreq = float(round(shown)) if abs(round(shown) / shown - 1) < 1e-5 else shown
    elif abs(sfreq / shown / 1000 - 1) < _RATES_AGREE_WITHIN:
        notes.append("The time field is taken as milliseconds, which agrees with fsample")
    elif abs(sfreq / shown - 1) > _RATES_AGREE_WITHIN:
        raise ValueError(f"its fsample says {sfreq:g} Hz, but its time field shows {shown:.6g} Hz. Correct one.")
    require_description(sfreq, names, "a FieldTrip structure")
    per_unit = sfreq / 1000 if sfreq / shown > 2 else sfreq
    starts = np.round(np.array([axis[0] for axis in times]) * per_unit)
    if len(starts) > 1 and (np.diff(starts) > 0).all() and (starts[1:] > 0).all() and starts[0] >= 0:
        notes.append("The trials are pieces of one running time axis, so times are counted from the start of each")
        starts = np.zeros(len(starts))
    return sfreq, starts


def _conditions(data: Fields, n_trials: int, notes: list[str]) -> list[str]:
    """Name each trial's condition, from `trialinfo`."""
    info = data.get("trialinfo")
    if isinstance(info, np.ndarray) and info.ndim == 2 and info.size:
        info = info.T if info.shape == (1, n_trials) else info
        if info.shape[1] > 1:
            notes.append("The first column of trialinfo is taken as the condition")
        info = list(info[:, :1])
    if len(conditions := texts(info)) == n_trials:
        return [condition or "trial" for condition in conditions]
    if "trialinfo" in data:
        notes.append("trialinfo is not used, since it does not give a number or a name for each trial")
    return ["trial"] * n_trials


def _by_label(names: list[str], field: str, *sources: Fields) -> list[str]:
    """Give each channel's value of `field`, from the first of `sources` that lists it beside labels."""
    for source in sources:
        labels, values = texts(source.get("label")), texts(source.get(field))
        if values and len(labels) == len(values):
            stated = dict(zip(labels, values, strict=True))
            return [stated.get(name, "") for name in names]
    return [""] * len(names)


def _reference(cfg: Fields) -> str | None:
    if text(cfg.get("reref")) != "yes" or text(cfg.get("refmethod")) not in ("", "avg"):
        return None
    channel = text(cfg.get("refchannel"))
    return "average" if channel == "all" else channel or None


def _positions(elec: Fields, names: list[str]) -> Positions:
    labels = [label.casefold() for label in texts(elec.get("label"))]
    for field in ("chanpos", "elecpos", "pnt"):
        if isinstance(xyz := elec.get(field), np.ndarray) and xyz.shape == (len(labels), 3):
            rows: dict[str, FloatArray] = dict(zip(labels, map(numbers, xyz), strict=True))
            points = {name: rows[name.casefold()] for name in names if name.casefold() in rows}
            return head_positions(points, _NOSE.get(text(elec.get("coordsys")).lower()))
    return {}
