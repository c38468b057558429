"""Recipes: their keys, their TOML, the estimators that they make, and their methods in words."""

from fcml.recipes._estimator import make_estimator

__all__ = ["make_estimator"]
