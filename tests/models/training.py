"""Training by a recipe that a test has changed."""

from fcml import workflows
from fcml.extraction import Runner
from fcml.recipes._recipe import as_document
from fcml.workflows._cohort_features import extract_recordings
from fcml.workflows._request import Request


def trained(path, recipe):
    sections = {name: keys for name, keys in as_document(recipe).items() if isinstance(keys, dict)}
    settings = {f"{name}.{key}": value for name, keys in sections.items() for key, value in keys.items()}
    return workflows.train(path, recipe=recipe.name, settings=settings)


def extracted(path, recipe):
    return extract_recordings(Request([path], {}, Runner(), None), [recipe])[0]
