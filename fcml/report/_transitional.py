"""The names that the workflows use until they move to the new ones."""  # TRANSITIONAL

from dataclasses import replace
from typing import Any, Self

from fcml.report._folder import key_file
from fcml.report._page import RunDescription
from fcml.report._person_page import ModelSummary, PersonPrediction

Reference = ModelSummary  # TRANSITIONAL


class Background(RunDescription):  # TRANSITIONAL
    @property
    def background(self) -> Self:
        return self

    def key_file(self) -> dict[str, str]:
        return key_file(self)


def RunRecord(about: Background, recipe: str | None = None, **record: Any) -> Background:  # TRANSITIONAL
    return replace(about, recipe_toml=recipe, **record)


def Person(*, probabilities: Any, **rest: Any) -> PersonPrediction:  # TRANSITIONAL
    return PersonPrediction(outputs=probabilities, **rest)
