import edfio
import mne
import numpy as np
import pytest

from fcml.cleaning import EpochSettings, Log
from fcml.cleaning._epochs import chosen_samples, events_of
from fcml.readers import ReadSettings, from_raw, open_recording
from fcml.readers._events import triggers_in
from fcml.readers._recording import from_array
from fcml.readers._sidecars import apply_sidecars
from fcml.signal import Mark, is_break

RATE = 100
REST = (0, 200)
HEADER = "onset\tduration\ttrial_type\tvalue\n"


def line_of(*levels):
    """Each level is a code with its number of samples, or a code alone that lasts 10."""
    return np.concatenate([np.full(*(each if isinstance(each, tuple) else (each, 10))[::-1], float) for each in levels])


def found(line):
    return [(round(mark.onset * RATE), int(mark.name)) for mark in triggers_in(line, RATE) if mark.onset >= 0]


def recording_with(marks=()):
    recording = from_array(np.zeros((1, 60 * RATE)), ["Cz"], RATE, 1)
    recording.marks = list(marks)
    return recording


def with_table(folder, text, marks=()):
    (folder / "sub-1_events.tsv").write_text(text, "utf-8")
    apply_sidecars(recording := recording_with(marks), folder / "sub-1_eeg.edf")
    return recording


def onsets(recording, *names):
    return [event.onset for event in events_of(recording, EpochSettings(conditions=names), Log())]


def notes_on(recording, *names):
    events_of(recording, EpochSettings(conditions=names), log := Log())
    return log.notes


@pytest.mark.parametrize(
    ("levels", "options"),
    [
        ([REST, 1, REST, (7, 1), REST, 255, REST, 70000, REST], {}),
        ([REST, 32, 33, 0, 1, 2, REST], {}),
        ([REST, *[(code, 100) for code in (1, 3, 1, 2, 3, 2, 1, 7, 5, 4)], REST], {"consecutive": True}),
        ([REST, *[(code, 100) for code in (1001, 1002, 1001, 256, 257, 258)], REST], {"consecutive": True}),
        ([(5, 3), REST, 5, REST], {}),
        ([(5, 1), REST, (5, 1), REST], {"initial_event": True}),
        ([REST, -32767, REST, 2, REST], {"uint_cast": True}),
        ([(0x1C0000, 50), 0x1D0000, 0x1D0004, (0x0C0000, 90), 0x4C0002, (0x1C0000, 90)], {"mask": 0xFFFF}),
    ],
    ids=["pulses", "rising", "held", "held and large", "cut at the start", "whole at the start", "Neuromag", "BioSemi"],
)
def test_triggers_are_those_of_mne(levels, options):
    raw = mne.io.RawArray([line_of(*levels)], mne.create_info(["STI 014"], RATE, "stim"), verbose="error")
    theirs = mne.find_events(raw, **options, verbose="error")[:, [0, 2]].tolist()
    ours = events_of(from_raw(raw), EpochSettings(), Log())
    assert [[round(mark.onset * RATE), int(mark.name)] for mark in ours] == theirs


@pytest.mark.parametrize(
    ("levels", "events"),
    [
        ([1, 257, 1], [(0, 1), (10, 256)]),
        ([256, 257, 1], [(0, 256), (10, 1)]),
        ([1, 9, 1, 9, 1], [(0, 1), (10, 8), (30, 8)]),
        ([1, 3, 2], [(0, 1), (10, 2)]),
        ([3, 1], [(0, 3), (10, 1)]),
        ([(1, 1), (3, 1), 7, (6, 1)], [(0, 7)]),
        ([(2, 2), 3], [(0, 3)]),
        ([(1, 1), (3, 1), (1, 1)], [(0, 1), (1, 3), (2, 1)]),
        ([1, -1, 1], [(0, 1), (10, -1), (20, 1)]),
        ([(1, 99), 9, (1, 99), (2, 99), (4, 99), (2, 99)], [(0, 1), (99, 8), (208, 2), (307, 4), (406, 2)]),
    ],
)
def test_codes_that_overlap_or_settle_count_once(levels, events):
    assert found(line_of(REST, *levels, REST)) == [(200 + at, code) for at, code in events]


@pytest.mark.parametrize("state", [0, 0x1C0000, 0x9C0000 - 2**24])
@pytest.mark.parametrize("rest", [0, 0xFF00, 0x80])
@pytest.mark.parametrize("start", [(0, 0), (0, 5)])
def test_a_code_is_chosen_as_it_was_sent(state, rest, start):
    sent = line_of(REST, 1, REST, 2, REST, 1, 257, 1, REST, 256, 257, 256, REST, 257, 1, REST).astype(int)
    line = np.r_[line_of(start), sent ^ rest] + state
    recording = recording_with(triggers_in(line, RATE))
    assert [round(at * RATE) - start[1] for at in onsets(recording, "1")] == [200, 620, 860, 1080]
    assert len(onsets(recording)) == 7


@pytest.mark.parametrize(
    ("levels", "kept"),
    [
        ([(1, 700), (2, 400), (3, 500)], [0, 7, 11]),
        ([(1, 200), (2, 400), (1, 400)], [0, 2, 6]),
        ([(1, 300), REST, (2, 400), REST, (1, 400)], [0, 5, 11]),
        ([(1, 50), (2, 400), (1, 400)], [0.5, 4.5]),
        ([(1, 4), (0, 196), 1, (0, 190), 2, REST], [2, 4]),
        ([(1, 100), (0, 100), 1, (0, 190), 2, REST], [2, 4]),
    ],
    ids=["long block", "short block", "blocks with rests", "end of a block", "cut pulse", "port left high"],
)
def test_a_code_at_the_first_sample_is_kept_or_noted(tmp_path, levels, kept):
    rows = [f"1.5,2.5,3.5,{code:g}" for code in line_of(*levels)]
    (tmp_path / "a.csv").write_text("\n".join(["Fz,Cz,Pz,marker", *rows]))
    recording = open_recording(tmp_path / "a.csv", ReadSettings(RATE))
    assert onsets(recording) == kept
    assert ["code 1 at the first sample" in note for note in notes_on(recording)] == ([True] if kept[0] else [])
    assert not notes_on(recording, "2")


def test_a_code_that_is_held_most_of_the_time_is_no_resting_level():
    assert [code for _, code in found(line_of(*[(1, 400), (2, 100)] * 2))] == [1, 2, 1, 2]
    assert [code for _, code in found(line_of((1, 400), (3, 400), (2, 400)))] == [1, 3, 2]
    assert [code for _, code in found(line_of(*[(1, 400), (2, 5)] * 2))] == [2, 2]


@pytest.mark.parametrize(
    ("cells", "names"),
    [
        (["0", "1", "-1", "0", "3", "1", "0"], ["1", "-1", "3", "1"]),
        (["0", *"11", "257", "257", *"11", "0"], ["1", "256"]),
        (["-", "1.0", "?", "2", "-"], ["1", "2"]),
        (["0", "1.5", "0", "1", "0"], ["1.5", "1"]),
        (["False", "True", "False"], ["1"]),
        (["", "go", "go", "-", "1_1", "0.0"], ["go", "1_1"]),
    ],
)
def test_a_marker_column(tmp_path, cells, names):
    rows = [f"1.5,2.5,3.5,{cell}" for cell in [cells[0]] * 20 + cells]
    (tmp_path / "a.csv").write_text("\n".join(["Fz,Cz,Pz,marker", *rows]))
    assert [mark.name for mark in open_recording(tmp_path / "a.csv", ReadSettings(RATE)).find_triggers()] == names


DISTINCT = ["1", "-1", "11", "1_1", "1-1", "1.1", "10", "S 1", "S 11", "S -1", "target", "non-target", "CS+", "CS-"]
DISTINCT += ["CS", "tilt_45", "tilt_-45"]


@pytest.mark.parametrize("prefix", ["", "Stimulus/"])
def test_a_name_chooses_what_it_names_and_no_more(prefix):
    recording = recording_with(Mark(at, 1, prefix + name) for at, name in enumerate(DISTINCT))
    spellings = {"target.": "target", "\uff34arget": "target"}
    spellings |= {"1.0": "1", "s1": "S 1", "Non_Target": "non-target", "nontarget": "non-target", "\u22121": "-1"}
    for typed, name in [*zip(DISTINCT, DISTINCT, strict=True), *spellings.items()]:
        assert onsets(recording, typed) == [DISTINCT.index(name)] and not notes_on(recording, typed)
        samples = np.flatnonzero(chosen_samples(recording, EpochSettings(annotation=(typed,)), Log()))
        assert set(samples // RATE) == {DISTINCT.index(name)}


def test_a_name_that_chooses_nothing_or_two_spellings_is_noted():
    recording = recording_with([Mark(1, 1, "A"), Mark(2, 1, "a"), Mark(3, 1, "novel")])
    assert notes_on(recording, "novel", "novle") == ["No event is named novle (there are: A, a, novel)"]
    assert notes_on(recording, "a") == ["The events A, a are all taken as a"]
    chosen_samples(recording, EpochSettings(annotation=("novel", "sleep")), log := Log())
    assert log.notes == ["No annotation is named sleep (there are: A, a, novel)"]


@pytest.mark.parametrize("other", ["", "9\t0\ttone\t202\n", "9\t0\tx\ttone\n"])
def test_an_events_names_do_not_depend_on_other_rows(tmp_path, other):
    rows = "5\tn/a\ttone\t201.0\n2\t0\tSTATUS\tboundary\n3\t0\tnew run\tboundary\n-1\t0\tnull\tn/a\nn/a\t0\ttone\t201\n"
    recording = with_table(tmp_path, HEADER + rows + other)
    assert [mark.onset for mark in recording.marks if is_break(mark)] == [2, 3]
    assert {"null", "tone/201"} < {mark.name for mark in recording.marks}
    assert onsets(recording, "201") == onsets(recording, "tone/201") == [5]
    assert recording.notes == ["Rows of events.tsv that have no onset are left out (line 6)"]


def test_a_number_is_a_trial_type_before_it_is_a_value(tmp_path):
    recording = with_table(tmp_path, HEADER + "1\t0\t10\t2\n2\t0\t2\t3\n3\t0\tstart\t1\n", [Mark(2.3, 0, "2")])
    assert (onsets(recording, "2"), onsets(recording, "value=2"), onsets(recording, "1")) == ([2], [1], [3])
    assert notes_on(recording, "1") == ["No event is named 1, so those with value=1 are used"]


@pytest.mark.parametrize("name", ["eyes closed", "1", "state=now shut", "now shut"])
def test_an_annotation_of_the_table_holds_until_its_opposite(tmp_path, name):
    rows = "2\t0\teyes closed\t1\tnow shut\n3\t0\tblink\t7\tn/a\n6\t0\teyes open\t2\tnow open\n"
    recording = with_table(tmp_path, HEADER.replace("\n", "\tstate\n") + rows)
    assert np.flatnonzero(chosen_samples(recording, EpochSettings(annotation=(name,)), Log()))[[0, -1]].tolist() == [
        200,
        599,
    ]


@pytest.mark.parametrize("mark", "\t;,")
@pytest.mark.parametrize(
    "words", [['"Well', "so", 'then."'], ['"', '"', '"'], ["so", "so", '"Ah'], ['"Oh" no', '5"', '"so']]
)
def test_a_stray_quotation_mark_is_text(tmp_path, mark, words):
    rows = "".join(f"{at}\t0\t{word}\t{word}\n" for at, word in enumerate(words))
    recording = with_table(tmp_path, (HEADER + rows).replace("\t", mark))
    assert [event.name for event in recording.marks] == words


def test_a_quoted_cell_may_hold_a_tab_or_a_line_break(tmp_path):
    recording = with_table(tmp_path, HEADER + '1\t0\t"a\tb"\t1\n2\t0\t"say ""a"""\t2\n3\t0\tc\t"d\ne"\n4\t0\t"f"\t4\n')
    assert [event.name for event in recording.marks] == ["a\tb/1", 'say "a"/2', "c/d\ne", "f/4"]


@pytest.mark.parametrize("marks", [[], [Mark(1, 0, "start")]])
@pytest.mark.parametrize(
    ("row", "cause"), [("2 s\t0", "line 3 has the onset '2 s'"), ("2\tlong", "line 3 .* duration")]
)
def test_a_table_that_cannot_be_read_is_named_where_its_events_are_missed(tmp_path, marks, row, cause):
    recording = with_table(tmp_path, f"{HEADER}1\t0\tgo\t1\n{row}\tgo\t1\n", marks)
    with pytest.raises(ValueError, match=cause):
        onsets(recording, "go")
    with pytest.raises(ValueError, match=cause):
        chosen_samples(recording, EpochSettings(annotation=("go",)), Log())


@pytest.mark.parametrize(
    ("present", "asked"),
    [(["stim-1", "stim-2"], "stim1"), (["stim1", "stim2"], "stim-1"), (["S/1-2", "S/2-1"], "1_2")],
)
def test_a_hyphen_that_can_be_no_sign_is_a_gap(present, asked):
    recording = recording_with(Mark(onset, 0, name) for onset, name in enumerate(present))
    assert onsets(recording, asked) == [0]
    assert "so those named" in notes_on(recording, asked)[0]


@pytest.mark.parametrize(
    ("present", "asked"),
    [(["stim-1", "stim+1"], "stim1"), (["stim-1", "stim2"], "stim1"), (["-1"], "1"), (["1-1"], "11")],
)
def test_a_hyphen_that_may_be_a_sign_counts(present, asked):
    with pytest.raises(ValueError, match="no event named"):
        onsets(recording_with(Mark(onset, 0, name) for onset, name in enumerate(present)), asked)


@pytest.mark.parametrize("form", ["csv", "edf", "mne"])
@pytest.mark.parametrize("code", [1, 0])
def test_further_trigger_channels_are_named_and_can_be_chosen(tmp_path, form, code):
    names, path = ["Cz", "Trigger1", "Trigger2"], tmp_path / f"a.{form}"
    data = np.array([np.sin(np.arange(500)), line_of((0, 100), code, (0, 390)), line_of((0, 300), 5, (0, 190))])
    if form == "csv":
        np.savetxt(path, data.T, "%g", ",", header=",".join(names), comments="")
    elif form == "edf":
        signals = (
            edfio.EdfSignal(row, RATE, label=name, physical_range=(-32768, 32767))
            for row, name in zip(data, names, strict=True)
        )
        edfio.Edf(list(signals)).write(path)
    if form == "mne":
        recording = from_raw(
            mne.io.RawArray(data, mne.create_info(names, RATE, ["eeg", "stim", "stim"]), verbose=False)
        )
    else:
        recording = open_recording(path, ReadSettings(sfreq=RATE))
    assert onsets(recording) == ([1] if code else [3])
    assert ["trigger2=5" in note for note in notes_on(recording)] == [True] * code
    assert onsets(recording, "Trigger2=5") == onsets(recording, "5") == [3]
    assert notes_on(recording, "Trigger2=5") == []


@pytest.mark.parametrize("name", ["NA", "-", "?"])
def test_a_condition_may_look_like_a_missing_cell(tmp_path, name):
    recording = with_table(tmp_path, f"{HEADER}1\t0\t+\t1\n2\t0\t{name}\t2\n3\t0\tn/a\t3\n")
    assert onsets(recording, name) == [2]


def test_bits_have_a_millisecond_to_arrive_at_a_high_rate():
    marks = triggers_in(line_of((0, 800), (1, 6), (3, 80), (0, 800)), 8000)
    assert [(mark.onset, mark.name) for mark in marks] == [(0.1, "3")]


def test_a_negative_duration_counts_as_none(tmp_path):
    assert [mark.duration for mark in with_table(tmp_path, f"{HEADER}1\t-1\tgo\t1\n").marks] == [0]
