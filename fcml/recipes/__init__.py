"""Recipes: the schema, TOML, and a record for each kind of feature and classifier. Internal: nothing is public."""

from fcml.recipes._classifier_kinds import CLASSIFIER_KINDS
from fcml.recipes._estimator import build_estimator
from fcml.recipes._feature_kinds import FEATURE_KINDS
from fcml.recipes._file import as_document, as_toml, changed, load_recipe, recipe_from
from fcml.recipes._methods import describe_regression, describe_validation, methods_paragraph
from fcml.recipes._plan import FeaturePlan, check_rate, for_tables, learnt_steps
from fcml.recipes._schema import EvaluationSettings, Recipe
from fcml.recipes._statistics_wording import describe_statistics, name_of_correction, name_of_test

__all__ = [
    "CLASSIFIER_KINDS",
    "FEATURE_KINDS",
    "EvaluationSettings",
    "FeaturePlan",
    "Recipe",
    "as_document",
    "as_toml",
    "build_estimator",
    "changed",
    "check_rate",
    "describe_regression",
    "describe_statistics",
    "describe_validation",
    "for_tables",
    "learnt_steps",
    "load_recipe",
    "methods_paragraph",
    "name_of_correction",
    "name_of_test",
    "recipe_from",
]
