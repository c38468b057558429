import numpy as np
import pytest
from numpy.testing import assert_allclose

from fcml.channels import template_montage
from tests.recordings import NAMES, signal

DATA = signal(20)
CZ = NAMES.index("Cz")
LEFT = np.array([name[-1] in "1357" for name in NAMES])
A1, A2 = signal(20, seed=1)[12:14]


def against_ears(left, right):
    names = [f"EEG {name}-{left if is_left else right}" for name, is_left in zip(NAMES, LEFT, strict=True)]
    return DATA - np.where(LEFT[:, None], A1, A2), names


@pytest.mark.parametrize(
    ("ears", "links"),
    [
        (("A1", "A2"), {"EEG A2-A1": A2 - A1}),
        (("M1", "M2"), {"M1-M2": A1 - A2}),
        (("A1", "A2"), {"A1": A1 - DATA[0], "A2-Ref": A2 - DATA[0]}),
        (("A1", "A2"), {"A1": 0 * A1, "A2": A2 - A1}),
        (("A1", "REF"), {"A1-REF": A1 - A2}),
        (("A1", "LE"), {"A2-A1": 2 * (A2 - A1)}),
    ],
)
def test_mixed_references_are_brought_to_one(prepared, ears, links):
    data, names = against_ears(*ears)
    result = prepared(np.vstack([data, *links.values()]), names=[*names, *links])
    assert_allclose(result.epochs, prepared(DATA).epochs, atol=1e-15)
    assert "are brought to" in result.log.notes[0]


@pytest.mark.parametrize("links", [{}, {"A2-A1": 0 * A1}, {"A1": A1}, {"A1": 0 * A1, "A2": 0 * A1}])
def test_references_that_nothing_links_get_a_warning(prepared, links):
    data, names = against_ears("A1", "A2")
    notes = prepared(np.vstack([data, *links.values()]), names=[*names, *links]).log.notes
    assert notes[0].startswith("The channels are against different references (A1, A2)")


def test_a_failing_link_is_a_break(prepared):
    data, names = against_ears("A1", "A2")
    link = np.where(np.arange(len(A1)) < 128 * 5, np.nan, A2 - A1)
    result = prepared(np.vstack([data, link]), {"clean.reference": "recorded"}, names=[*names, "A2-A1"])
    assert_allclose(result.epochs, prepared((DATA - A1)[:, 640:], {"clean.reference": "recorded"}).epochs, atol=1e-15)


def test_a_cohort_with_different_references_is_noted_only_as_recorded(made, laid_out):
    cohort = [made(DATA, reference="FCz"), made(DATA, [f"{name}-A1" for name in NAMES]), made(DATA)]
    assert "(FCz in a; A1 in b)" in laid_out(cohort, {"clean.reference": "recorded"})[1][0]
    assert laid_out(cohort)[1] == laid_out(cohort[::2], {"clean.reference": "recorded"})[1] == []


@pytest.mark.parametrize("stated", [{}, {"reference": "CZ"}, {"reference": "Cz", "bads": ["Cz"]}])
@pytest.mark.parametrize("changes", [{}, {"clean.find_bad": True, "clean.max_bad": 0}, {"clean.reference": "bipolar"}])
def test_a_reference_of_zeros_is_restored(prepared, changes, stated):
    result = prepared(DATA - DATA[CZ], changes, **stated)
    assert_allclose(result.epochs, prepared(DATA, changes).epochs, atol=1e-15)
    assert (result.log.reference, result.log.interpolated, result.log.flat) == ("Cz", {}, [])
    assert ("is taken for" in result.log.notes[0]) == (not stated)


@pytest.mark.parametrize(
    ("data", "stated"), [(DATA, {}), (DATA - DATA.mean(axis=0), {}), (DATA - DATA[CZ], {"reference": "FCz"})]
)
def test_a_dead_vertex_is_no_reference(prepared, data, stated):
    dead = data * (np.arange(19) != CZ)[:, None]
    assert prepared(dead, {"clean.find_bad": True}, **stated).log.interpolated == {"Cz": "flat"}


@pytest.mark.parametrize("name", ["VREF", "Vertex Reference", "E33", "Cz"])
def test_a_net_keeps_its_vertex(prepared, rng, name):
    data, names = rng.normal(size=(33, 640)), [*(f"E{number}" for number in range(1, 33)), name]
    assert_allclose(prepared(data - data[-1], names=names).epochs, prepared(data, names=names).epochs, atol=1e-10)
    with pytest.raises(ValueError, match=f"clean.reference=average.*clean.drop={name}"):
        prepared(data - data[-1], {"clean.reference": "recorded"}, names=names)


def test_a_dead_vertex_is_no_reference_where_an_average_makes_it_quiet(prepared, rng):
    places = template_montage().get_positions()["ch_pos"]
    field = np.array([places[name][:2] - places["Cz"][:2] for name in NAMES]) @ rng.normal(size=(2, 640))
    field -= field.mean(axis=0)
    field[CZ] = 0
    assert prepared(field, {"clean.find_bad": True}).log.interpolated == {"Cz": "flat"}
