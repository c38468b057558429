"""Recipes: their keys, their TOML, the estimators that they make, and their methods in words."""

from fcml.recipes._classifier_kinds import CLASSIFIER_KINDS as CLASSIFIER_KINDS, LastStep as LastStep, Link as Link
from fcml.recipes._estimator import (
    CachedInputs as CachedInputs,
    TableInputs as TableInputs,
    build_estimator as build_estimator,
    make_estimator,
)
from fcml.recipes._feature_kinds import FEATURE_KINDS as FEATURE_KINDS
from fcml.recipes._methods import (
    WhyUnequal as WhyUnequal,
    comparison_methods as comparison_methods,
    describe_cleaning as describe_cleaning,
    describe_group_tests as describe_group_tests,
    describe_regression as describe_regression,
    evaluation_methods as evaluation_methods,
    external_test_methods as external_test_methods,
    name_of_contrast_correction as name_of_contrast_correction,
    name_of_correction as name_of_correction,
    name_of_test as name_of_test,
    quality_methods as quality_methods,
    references_of as references_of,
    several_recipes_methods as several_recipes_methods,
)
from fcml.recipes._plan import (
    FeaturePlan as FeaturePlan,
    check_rate as check_rate,
    for_tables as for_tables,
    learnt_steps as learnt_steps,
)
from fcml.recipes._recipe import (
    EvaluationSettings as EvaluationSettings,
    Recipe as Recipe,
    as_document as as_document,
    as_toml as as_toml,
    changed as changed,
    load_recipe as load_recipe,
    plain_value as plain_value,
    recipe_from as recipe_from,
)
from fcml.recipes._transitional import (  # TRANSITIONAL
    correction_of_contrasts as correction_of_contrasts,
    describe_statistics as describe_statistics,
    describe_validation as describe_validation,
    methods_paragraph as methods_paragraph,
    uses_ranks as uses_ranks,
)

__all__ = ["make_estimator"]
