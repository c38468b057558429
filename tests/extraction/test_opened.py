import pytest

from fcml.extraction import Runner, extract, open_cohort
from fcml.recipes._recipe import changed, load_recipe


@pytest.fixture(scope="module")
def equalized(resting_table):
    recipe = load_recipe("band-power", {"epochs.equalize": True})
    opened = open_cohort([resting_table], recipe, Runner())
    return recipe, opened, {each.log.n_epochs for _, each in extract(opened, None)}


def test_the_settled_recipe_states_the_number_of_epochs_that_was_found(equalized):
    recipe, opened, (count,) = equalized
    assert opened.fewest_epochs == count
    assert opened.settled_recipe() == changed(recipe, {"epochs.count": count})
    assert opened.with_epoch_count(3).settings.epochs.count == 3


def test_extraction_leaves_the_recipe_as_it_was_given(equalized):
    recipe, opened, _ = equalized
    assert opened.recipe is recipe
