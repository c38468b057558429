import json
from dataclasses import asdict

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from fcml.channels import cap_electrodes, flat_positions, resolve_pairs
from fcml.cleaning import Layout, prepare
from tests.recordings import NAMES, signal

DATA = signal(6)
AUXILIARY = ["EXG1", "GSR1", "Erg1", "Plet", "Status", "M1", "LO1", *(f"Ana{n}" for n in range(1, 33))]


def numbered(stem, last, first=1):
    return [f"{stem}{number}" for number in range(first, last + 1)]


def banks(letters):
    return [name for letter in letters for name in numbered(letter, 32)]


@pytest.mark.parametrize(
    "cap",
    [
        banks("A"),
        banks("AB"),
        banks("ABCDEFGH"),
        [*banks("A"), *numbered("B", 8)],
        [*numbered("E", 256), "Cz"],
        [*numbered("E", 128, 20), *NAMES],
        [*numbered("", 128, 9), *NAMES[:8]],
        [f"{number}{side}" for side in ("Z", "L", "R", "LB", "RB", "LC") for number in range(1, 6)],
    ],
)
def test_a_cap_is_kept_whole_and_alone(cap):
    assert cap_electrodes([*cap, *AUXILIARY, *numbered("EX", 8)]) == cap


@pytest.mark.parametrize(
    "names",
    [
        [*NAMES, *numbered("EEG ", 128, 21)],
        [*NAMES[4:10], *numbered("POL X", 64), *numbered("DC", 32)],
        [*NAMES[:8], *numbered("EEG ", 40, 21)],
        mne.channels.make_standard_montage("biosemi64").ch_names,
    ],
)
def test_spare_inputs_make_no_cap(names):
    assert cap_electrodes(names) == []


def test_sockets_are_no_sites(made, laid_out):
    cap = banks("ABCDEF")
    assert flat_positions(cap, {}) == {}
    with pytest.raises(ValueError, match="has no pair"):
        resolve_pairs("homotopic", cap)
    recording = made(np.zeros((len(cap), 256)), cap)
    with pytest.raises(ValueError, match="No bipolar derivation"):
        laid_out([recording], {"clean.reference": "bipolar"})
    with pytest.raises(ValueError, match="sockets of a numbered cap in some"):
        laid_out([recording, made(DATA)])


def test_a_cap_is_interpolated_and_drawn_from_its_own_positions(made, laid_out, prepared, rng):
    on_sphere = mne.channels.make_standard_montage("biosemi128").get_positions()["ch_pos"]
    names, positions = list(on_sphere), {name: tuple(np.add(at, [0, 0.01, 0.04])) for name, at in on_sphere.items()}
    field = np.array(list(on_sphere.values())) @ rng.normal(size=(3, 640))
    broken = field * (np.array(names) != "C3")[:, None]
    mended = prepared(broken, names=names, positions=positions, bads=["C3"])
    assert_allclose(mended.epochs, prepared(field, names=names).epochs, atol=0.02 * field.std())
    with pytest.raises(ValueError, match="C3 cannot be interpolated"):
        prepared(broken, names=names, bads=["C3"])
    layout = laid_out([made(field, names, positions=positions)])[0]
    assert Layout(**json.loads(json.dumps(asdict(layout)))) == layout
    flat = flat_positions(names, layout.positions)
    # BioSemi puts A1 at the vertex, and C17 at 92 degrees towards the nose.
    assert_allclose([flat["A1"], flat["C17"]], [[0, 0], [0, 0.8 * 92 / 90]], atol=0.01)
    assert laid_out([made(DATA, positions=dict.fromkeys(NAMES, (0, 0, 1)))])[0].positions == {}


def test_a_repeated_channel(prepared):
    names, truth = [*NAMES, "T4"], prepared(DATA).epochs
    same = prepared(np.vstack([DATA, DATA[13]]), names=names)
    assert_allclose(same.epochs, truth)
    assert same.log.notes == ["T8 is repeated with the same samples, and is used once"]
    other = np.vstack([DATA, DATA[13]])
    other[13, -1] = 0
    with pytest.raises(ValueError, match="samples differ.*clean.drop=T8#2.*clean.drop=T8#1"):
        prepared(other, names=names)
    assert_allclose(prepared(other, {"clean.drop": "T8#1"}, names=names).epochs, truth)


def cap(name):
    return {name: tuple(at) for name, at in mne.channels.make_standard_montage(name).get_positions()["ch_pos"].items()}


@pytest.mark.parametrize("lacks", ["positions", "the channel"])
def test_the_cohorts_positions_stand_in_for_a_files_own(made, laid_out, rng, lacks):
    positions = cap("biosemi128")
    names, field = list(positions), np.array(list(positions.values())) @ rng.normal(size=(3, 640))
    whole = made(field, names, positions=positions)
    layout, _, settings = laid_out([whole])
    if lacks == "positions":
        broken = made(np.vstack([field[:-1], np.zeros(640)]), names, bads=names[-1:])
    else:
        broken = made(field[:-1], names[:-1], positions={name: positions[name] for name in names[:-1]})
    mended, truth = (prepare(each, layout, settings).epochs for each in (broken, whole))
    assert_allclose(mended, truth, atol=0.05 * field.std())


def test_caps_that_share_only_their_names_are_not_mixed(made, laid_out, rng):
    def wearing(positions):
        return made(rng.normal(size=(len(positions), 640)), positions, positions=positions)

    small, large = cap("GSN-HydroCel-128"), cap("GSN-HydroCel-256")
    turned = {name: 1.25 * np.array([-y, x, z]) + rng.normal(0, 0.007, 3) for name, (x, y, z) in small.items()}
    assert len(laid_out([wearing(small), wearing(turned)])[0].channels) == 128
    with pytest.raises(ValueError, match="other places in b than in a"):
        laid_out([wearing(small), wearing(large)])
    with pytest.raises(ValueError, match="other places in b than in a"):
        laid_out([wearing(cap("biosemi128")), wearing(cap("biosemi160"))])
    layout, _, settings = laid_out([wearing(small)])
    with pytest.raises(ValueError, match="same cap"):
        prepare(wearing(large), layout, settings)
