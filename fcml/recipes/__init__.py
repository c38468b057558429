"""Recipes: the schema, TOML, and a record for each kind of feature and classifier."""

from fcml.recipes._classifier_kinds import CLASSIFIER_KINDS as CLASSIFIER_KINDS
from fcml.recipes._estimator import build_estimator as build_estimator
from fcml.recipes._feature_kinds import FEATURE_KINDS as FEATURE_KINDS
from fcml.recipes._file import (
    as_document as as_document,
    as_toml as as_toml,
    changed as changed,
    load_recipe as load_recipe,
    plain_value as plain_value,
    recipe_from as recipe_from,
)
from fcml.recipes._inputs import CachedInputs as CachedInputs, TableInputs as TableInputs
from fcml.recipes._methods import (
    describe_regression as describe_regression,
    describe_validation as describe_validation,
    methods_paragraph as methods_paragraph,
)
from fcml.recipes._over_signals import make_estimator
from fcml.recipes._plan import (
    FeaturePlan as FeaturePlan,
    check_rate as check_rate,
    for_tables as for_tables,
    learnt_steps as learnt_steps,
)
from fcml.recipes._references import references_of as references_of
from fcml.recipes._schema import EvaluationSettings as EvaluationSettings, Recipe as Recipe
from fcml.recipes._statistics_wording import (
    correction_of_contrasts as correction_of_contrasts,
    describe_statistics as describe_statistics,
    name_of_contrast_correction as name_of_contrast_correction,
    name_of_correction as name_of_correction,
    name_of_test as name_of_test,
    uses_ranks as uses_ranks,
)

__all__ = ["make_estimator"]
