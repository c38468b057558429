"""Ready classifiers for a table of features. Each function returns an ordinary pipeline."""

from fcml.classifiers._pipelines import (
    elastic_net,
    elastic_net_regression,
    pca_multinomial,
    random_forest,
    random_forest_regression,
    ridge_logistic,
    ridge_regression,
    wilcoxon_knn,
    wilcoxon_svm,
)

__all__ = [
    "elastic_net",
    "elastic_net_regression",
    "pca_multinomial",
    "random_forest",
    "random_forest_regression",
    "ridge_logistic",
    "ridge_regression",
    "wilcoxon_knn",
    "wilcoxon_svm",
]
