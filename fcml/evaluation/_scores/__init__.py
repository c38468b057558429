"""All that is particular to predicting a score. The rest of `evaluation` reaches it through `Scores`."""
