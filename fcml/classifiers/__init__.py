"""Ready classifiers for a table of features. Each function returns an ordinary pipeline."""

from fcml.classifiers._linear import (
    flat_steps as flat_steps,
    fold_back as fold_back,
    split_linear_tail as split_linear_tail,
)
from fcml.classifiers._neighbours import neighbour_votes as neighbour_votes
from fcml.classifiers._pipelines import (
    BALANCES as BALANCES,
    best_columns_regression as best_columns_regression,
    pca_multinomial,
    pca_regression as pca_regression,
    ridge_logistic,
    ridge_regression,
    wilcoxon_knn,
    wilcoxon_svm,
)
from fcml.classifiers._temperature import (
    FLATTEST as FLATTEST,
    TemperatureScaled as TemperatureScaled,
    best_scale as best_scale,
    log_probabilities as log_probabilities,
    softened_targets as softened_targets,
)

__all__ = ["pca_multinomial", "ridge_logistic", "ridge_regression", "wilcoxon_knn", "wilcoxon_svm"]
