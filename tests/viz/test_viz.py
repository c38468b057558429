import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from fcml import evaluate, viz
from fcml.channels import head_map
from fcml.classifiers import ridge_logistic
from fcml.features import TimeVaryingPAC, to_matrices

Y = np.repeat(["control", r"_$\frac$"], 10)
EFFECTS = pd.Series(
    {"coh2:alpha:O1~O2": -1.0, "coh2:alpha:F3~O1": 0.5, "coh2:alpha:F3~O2": 0.1, "coh2:beta:O1~O2": 2.0}
)


@pytest.fixture
def ax():
    axes = Figure().add_subplot()
    yield axes
    axes.figure.draw_without_rendering()


@pytest.fixture(scope="module")
def result():
    X = np.random.default_rng(0).normal(size=(20, 3)) + (Y == "control")[:, None]
    return evaluate(ridge_logistic(), X, Y, cv=4, n_permutations=5)


@pytest.fixture
def pac(rng):
    names = TimeVaryingPAC(sfreq=128, tmin=-0.1).fit([rng.normal(size=(3, 1, 128))]).get_feature_names_out()
    return pd.Series((names == "tvpac:ch0:theta~gamma:300ms").astype(float), names)


def test_the_strongest_connections_are_drawn_by_sign(ax):
    assert viz.plot_connections(EFFECTS, "alpha", n_strongest=2, ax=ax) is ax
    lines = ax.collections[0]
    assert_allclose(lines.get_segments()[1], list(head_map(["O1", "O2"]).values()))
    (red, _, blue, _), (less_red, _, more_blue, _) = lines.get_colors()
    assert red > blue
    assert more_blue > less_red
    with pytest.raises(ValueError, match="coh2:alpha, coh2:beta"):
        viz.plot_connections(EFFECTS, ax=ax)


def test_a_new_figure_is_made_without_ax():
    ax = viz.plot_matrix(to_matrices(EFFECTS)["coh2:alpha"])
    assert ax.images[0].get_array()[1, 0] == -1
    pyplot.close(ax.figure)


def test_each_person_is_a_dot(ax):
    dots = viz.plot_distributions(np.arange(20), Y, ax=ax).collections[1::2]
    assert sorted(value for each in dots for value in each.get_offsets()[:, 1]) == list(range(20))


def test_time_courses_show_group_means(ax, rng):
    courses = rng.normal(size=(20, 5))
    assert_allclose(
        viz.plot_time_courses(np.arange(5), courses, Y, ax=ax).lines[1].get_ydata(), courses[:10].mean(axis=0)
    )
    assert len(ax.get_legend().texts) == 2


def test_the_pac_map_puts_a_value_at_its_bands_and_time(ax, pac):
    image = viz.plot_pac_map(pac, ax=ax).images[0]
    ((row, column),) = np.argwhere(image.get_array())
    assert (ax.get_yticklabels()[row].get_text(), column) == ("theta → gamma", 20)
    assert image.get_extent()[:2] == pytest.approx([-0.1, 0.9])


def test_the_pac_graph_has_a_node_for_each_rhythm(ax, pac):
    viz.plot_pac_graph(pac, (0.2, 0.4), n_strongest=1, ax=ax)
    assert (len(ax.texts), len(ax.patches)) == (7, 1)


def test_the_wavelet_map_has_units(ax, rng):
    viz.plot_wavelet_coherence(2.0 ** np.arange(5), rng.random((5, 256)), 128, ax=ax)
    assert (ax.get_xlim(), [tick.get_text() for tick in ax.get_yticklabels()]) == ((0, 2), ["1", "2", "4", "8", "16"])


def test_the_roc_curve_encloses_the_auc(ax, result):
    x, y = viz.plot_roc(result, ax=ax).lines[1].get_data()
    assert np.trapezoid(y, x) == pytest.approx(result.metrics.loc["auc", "estimate"])


def test_confusion_cells_count_people(ax, result):
    assert [
        int(text.get_text().split()[0]) for text in viz.plot_confusion(result, ax=ax).texts
    ] == result.confusion.to_numpy().ravel().tolist()


def test_calibration_permutations_and_curves(ax, result):
    assert_allclose(viz.plot_calibration(result, ax=ax).lines[1].get_ydata(), result.calibration["observed"])
    assert sum(bar.get_height() for bar in viz.plot_permutations(result, ax=ax).patches) == 5
    curve = pd.DataFrame({"estimate": [0.6, 0.7], "low": 0.5, "high": 0.8}, pd.Index([10, 20], name="people"))
    assert list(viz.plot_curve(curve, ax=ax).lines[-1].get_ydata()) == [0.6, 0.7]


@pytest.mark.parametrize(
    "names",
    [
        ["Frontotemporal dementia, behavioural variant", "Frontotemporal dementia, semantic variant", "control"],
        [f"Dementia of the Alzheimer type, stage {n}, seen at the memory clinic" for n in (1, 2, 10)],
        ["x" * 40, "x" * 41, "x" * 42],
        ["a\tb", "a b", "a\nb"],
    ],
)
def test_labels_that_are_shortened_alike_stay_distinct(names, rng):
    y = np.repeat(names, 4)
    result = evaluate(ridge_logistic(), rng.normal(size=(12, 2)), y, cv=2)
    curve = pd.DataFrame({"estimate": 0.6, "low": 0.5, "high": 0.7}, index=names)
    for draw in (
        lambda ax: viz.plot_roc(result, ax=ax).get_legend().get_texts(),
        lambda ax: viz.plot_calibration(result, ax=ax).get_legend().get_texts(),
        lambda ax: viz.plot_confusion(result, ax=ax).get_yticklabels(),
        lambda ax: viz.plot_distributions(np.arange(12), y, ax=ax).get_xticklabels(),
        lambda ax: viz.plot_time_courses([0, 1], np.ones((12, 2)), y, ax=ax).get_legend().get_texts(),
        lambda ax: viz.plot_curve(dict.fromkeys(names, curve), ax=ax).get_legend().get_texts(),
        lambda ax: viz.plot_curve(curve, ax=ax).get_xticklabels(),
    ):
        assert len({text.get_text() for text in draw(Figure().subplots())}) == 3


@pytest.mark.parametrize(("asked", "drawn"), [(0, 0), (1, 1), (3, 2)])
def test_as_many_of_the_strongest_are_drawn_as_asked(asked, drawn):
    leads = pd.Series({"psi:alpha:O1~O2": 0.6, "psi:alpha:F3~O1": 0.3})
    pac = pd.Series({"tvpac:Pz:delta~theta:0ms": 0.6, "tvpac:Pz:delta~gamma:0ms": 0.3})
    for plot, values in ((viz.plot_connections, leads), (viz.plot_pac_graph, pac)):
        assert len(plot(values, n_strongest=asked, ax=Figure().subplots()).patches) == drawn
        with pytest.raises(ValueError, match="n_strongest"):
            plot(values, n_strongest=-1)


def test_labels_that_differ_in_two_places_show_both(rng):
    kinds = [f"{memory}, {span}" for memory in ("amnestic", "non-amnestic") for span in ("multiple", "single")]
    names = [f"Mild cognitive impairment, {kind} domain" for kind in kinds]
    ax = viz.plot_time_courses([0, 1], rng.random((8, 2)), names * 2, ax=Figure().add_subplot())
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [f"…{kind} (n = 2)" for kind in kinds]
