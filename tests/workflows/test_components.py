"""The network-based statistic in `compare`."""

import pandas as pd
import pytest

from experiments.levels import Scenario, compare, draw
from fcml import workflows
from fcml.workflows._request import requested


def test_components_are_tabled_drawn_and_worded(resting_table, tmp_path):
    # Sixteen people need a lenient level for anything to be drawn.
    settings = {"stats.correction": "nbs", "stats.threshold": 0.02, "stats.alpha": 0.2}
    found = workflows.compare(resting_table, label="group", out=tmp_path, permutations=99, settings=settings)
    components, page = pd.read_csv(tmp_path / "components.csv"), (tmp_path / "report.html").read_text()
    assert (
        components["n_connections"].sum() == (found.tests["p"][found.tests["feature"].str.contains("~")] < 0.02).sum()
    )
    assert components["n_connections"].equals(components["n_higher"] + components["n_lower"])
    assert page.count("<figcaption>Component") == (components["p_corrected"] < 0.2).sum() > 0
    assert "not on single connections" in found.summary and "other features" in found.summary
    assert "each of 99 permutations" in page


def test_no_component_is_a_result(rng):
    found = compare(draw(rng, Scenario((8, 12), (1, 1)), 2, 4), correction="nbs", threshold=1e-9, permutations=10)
    assert found.components.empty and found.summary.startswith("0 components differ")


@pytest.mark.parametrize(("given", "used"), [("nbs", "nbs"), ("fdr", "permutation")])
def test_a_number_of_permutations_keeps_a_recipes_nbs(resting_table, tmp_path, given, used):
    (recipe := tmp_path / "own.toml").write_text(f'[stats]\ncorrection = "{given}"\n')
    with requested("compare", resting_table, None, {"permutations": 7}, [recipe]) as request:
        settings = request.recipes[0].stats
    assert (settings.correction, settings.permutations) == (used, 7)
