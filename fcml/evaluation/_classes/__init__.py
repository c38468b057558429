"""All that is particular to predicting classes. The rest of `evaluation` reaches it through `Classes`."""
