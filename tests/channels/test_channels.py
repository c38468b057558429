import numpy as np
import pytest
from hypothesis import given, strategies as st

from fcml.channels import channel_key, head_map, resolve_pairs, scalp_name
from tests.recordings import NAMES

OLD_NAMES = [{"T7": "T3", "T8": "T4", "P7": "T5", "P8": "T6"}.get(name, name) for name in NAMES]


@pytest.mark.parametrize(
    ("spelling", "standard"),
    [
        *[(name, "Fp1") for name in ("EEG Fp1-REF", "fp1-le", "FP1", "Fp1.", "Fp1-A1", "EEG_FP1", " Fp1:M2 ")],
        ("T3", "T7"),
        ("Fcz.", "FCz"),
        ("Fp1-F7", "Fp1-F7"),
        ("EEG T5-O1", "P7-O1"),
        *[
            (name, None)
            for name in ("ECG", "EEG A2-A1", "A1", "M2", "X", "EEG 001", "EEG 01", "Status", "POL E", "", "Right AUX")
        ],
    ],
)
def test_spellings(spelling, standard):
    assert scalp_name(spelling) == standard


@given(st.text(max_size=12) | st.text("EGFPpzTO-_. 1357REFA", max_size=12))
def test_any_text_has_a_stable_key(name):
    standard = scalp_name(name)
    assert standard is None or (scalp_name(standard) == standard == channel_key(name))


@given(
    st.sampled_from(NAMES),
    st.sampled_from(["", "EEG ", "eeg"]),
    st.sampled_from(["", "-REF", "-Ref", "-LE", ".."]),
    st.booleans(),
)
def test_clinical_decoration_is_ignored(name, prefix, suffix, upper):
    assert scalp_name(prefix + (name.upper() if upper else name.lower()) + suffix) == name


@pytest.mark.parametrize(
    ("name", "n_columns", "n_pairs"),
    [("all", 171, 171), ("adjacent", 52, 52), ("homotopic", 8, 8), ("distance-groups", 5, 28), ("global", 1, 171)],
)
def test_sets_under_old_and_new_names(name, n_columns, n_pairs):
    columns = resolve_pairs(name, NAMES)
    assert list(columns.values()) == list(resolve_pairs(name, OLD_NAMES).values())
    assert (len(columns), len({pair for members in columns.values() for pair in members})) == (n_columns, n_pairs)


def test_adjacent_pairs_are_near_each_other():
    places = head_map(NAMES)
    assert (
        max(
            np.linalg.norm(places[NAMES[a]] - places[NAMES[b]])
            for ((a, b),) in resolve_pairs("adjacent", NAMES).values()
        )
        < 0.75
    )
    assert places["Fp1"][0] < 0 < places["Fp1"][1]
    assert np.linalg.norm(places["Cz"]) < 0.15


def test_homotopic_derivations():
    assert list(resolve_pairs("homotopic", ["C4-P4", "Fz-Cz", "O2-O1", "C3-P3"])) == ["C3-P3~C4-P4"]


def test_a_set_covered_in_part_says_so():
    with pytest.warns(UserWarning, match="cover 3 of the 28"):
        assert list(resolve_pairs("distance-groups", ["F3", "F4", "C3", "Cz", "O1"])) == [
            "intra-short",
            "intra-long",
            "inter-short",
        ]


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        ("adjacant", "Did you mean 'adjacent'"),
        ([("O1", "Oz")], "lacks the channel Oz"),
        (["O1~O1"], "itself"),
        ([], "at least one"),
        (("O1", "O2"), "two channel names"),
        (3, "must list pairs"),
    ],
)
def test_bad_pairs(pairs, message):
    with pytest.raises(ValueError, match=message):
        resolve_pairs(pairs, NAMES)
