"""The recipe section that says which column is which. docs/recipes.md describes each key."""

from dataclasses import dataclass


@dataclass(frozen=True)
class CohortSettings:
    label: str | None = None
    classes: tuple[str, ...] = ()
    control: str | None = None
    covariates: tuple[str, ...] = ()
    sites: str | None = None
    subject: str | None = None
