"""Ready classifiers for a table of features. Each function returns an ordinary pipeline."""

from fcml.classifiers._pipelines import pca_multinomial, ridge_logistic, ridge_regression, wilcoxon_knn, wilcoxon_svm

__all__ = ["pca_multinomial", "ridge_logistic", "ridge_regression", "wilcoxon_knn", "wilcoxon_svm"]
