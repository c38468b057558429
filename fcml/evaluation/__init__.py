"""Cross-validation over people, with intervals, baselines and an audit."""

from fcml.evaluation._audit import audit_cohort as audit_cohort, label_leaks as label_leaks
from fcml.evaluation._classification import (
    check_prevalence as check_prevalence,
    class_margins as class_margins,
    predictive_values as predictive_values,
)
from fcml.evaluation._compare import (
    HonestChoice as HonestChoice,
    choose_in_folds as choose_in_folds,
    compare_models,
    on_same_folds as on_same_folds,
)
from fcml.evaluation._curves import (
    accuracy_curve,
    curve_table as curve_table,
    default_counts as default_counts,
    people_curve as people_curve,
    score_of as score_of,
)
from fcml.evaluation._design import Design as Design, check_target as check_target
from fcml.evaluation._evaluate import (
    each_null_score as each_null_score,
    evaluate,
    with_permutations as with_permutations,
)
from fcml.evaluation._experiment import Experiment as Experiment
from fcml.evaluation._external import evaluate_external as evaluate_external
from fcml.evaluation._people import person_weights as person_weights
from fcml.evaluation._precompute import Inspector as Inspector, SignalFacts as SignalFacts, power_table as power_table
from fcml.evaluation._result import (
    Result,
    RunDescription as RunDescription,
    calibration_line as calibration_line,
    notebook_html as notebook_html,
)
from fcml.evaluation._routing import Learner as Learner
from fcml.evaluation._splits import Scheme as Scheme
from fcml.evaluation._target import (
    N_RESAMPLES as N_RESAMPLES,
    SavedModel as SavedModel,
    Target as Target,
    band_power_estimator as band_power_estimator,
)
from fcml.evaluation._transitional import (  # TRANSITIONAL
    BAND_POWER_C as BAND_POWER_C,
    fit_external as fit_external,
    has_only_margins as has_only_margins,
    margin_scale as margin_scale,
    old_check_design,
    old_run_experiment,
    old_set_up_experiment,
    score_external as score_external,
)
from fcml.evaluation._tuning import describe_tuning as describe_tuning, tuning_counts as tuning_counts

check_design = old_check_design  # TRANSITIONAL
run_experiment = old_run_experiment  # TRANSITIONAL
set_up_experiment = old_set_up_experiment  # TRANSITIONAL

__all__ = ["Result", "accuracy_curve", "compare_models", "evaluate"]
