"""The folds of the ready classifiers, without the work that they share or that their shape makes needless."""
