"""Cross-validation over people, with intervals, baselines and an audit."""

from fcml.evaluation._baselines import BAND_POWER_C as BAND_POWER_C
from fcml.evaluation._calibration_line import calibration_line as calibration_line
from fcml.evaluation._choosing import (
    HonestChoice as HonestChoice,
    choose_in_folds as choose_in_folds,
    on_same_folds as on_same_folds,
)
from fcml.evaluation._classes._calibration import (
    class_margins as class_margins,
    has_only_margins as has_only_margins,
    margin_scale as margin_scale,
)
from fcml.evaluation._classes._external import score_external as score_external
from fcml.evaluation._comparison import compare_models
from fcml.evaluation._curves import (
    accuracy_curve,
    curve_table as curve_table,
    default_counts as default_counts,
    people_curve as people_curve,
    score_of as score_of,
)
from fcml.evaluation._display import notebook_html as notebook_html
from fcml.evaluation._evaluate import evaluate, run_experiment as run_experiment
from fcml.evaluation._experiment import (
    Experiment as Experiment,
    audit_cohort as audit_cohort,
    check_design as check_design,
    set_up_experiment as set_up_experiment,
)
from fcml.evaluation._learner import Learner as Learner
from fcml.evaluation._people import person_weights as person_weights
from fcml.evaluation._permutations import each_null_score as each_null_score, with_permutations as with_permutations
from fcml.evaluation._predictive_values import (
    check_prevalence as check_prevalence,
    predictive_values as predictive_values,
)
from fcml.evaluation._result import Result
from fcml.evaluation._scores._external import fit_external as fit_external
from fcml.evaluation._signal_facts import Inspector as Inspector, SignalFacts as SignalFacts, power_table as power_table
from fcml.evaluation._splits import Scheme as Scheme
from fcml.evaluation._thresholds import N_RESAMPLES as N_RESAMPLES
from fcml.evaluation._tuning import describe_tuning as describe_tuning, tuning_counts as tuning_counts

__all__ = ["Result", "accuracy_curve", "compare_models", "evaluate"]
