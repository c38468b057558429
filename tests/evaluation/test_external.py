from fcml.cohort import table_from_arrays
from fcml.evaluation._external import evaluate_external
from fcml.evaluation._target import SavedModel


def test_the_seed_of_an_external_test_moves_only_its_intervals(rng):
    scores, outputs = rng.normal(size=20), rng.normal(size=(20, 1))
    people = table_from_arrays(outputs, 20, scores, None, None, None, None, True, None)
    first, again, other = (
        evaluate_external(people, outputs, SavedModel(training_mean=0.0), seed=seed).metrics for seed in (0, 0, 1)
    )
    assert first.equals(again) and not first.equals(other)
    assert first["estimate"].equals(other["estimate"])
