"""Errors that some caller acts on. Each is a `ValueError`, which is all that users need to catch."""


class LimitError(ValueError):
    """The input is larger than fcml takes."""


class MissingColumnError(ValueError):
    """A table lacks a column that is asked for."""


class MissingCovariateError(ValueError):
    """A covariate has no value for somebody. `whose` completes the sentence, as "in row 3" does."""

    def __init__(self, name: str, whose: str) -> None:
        super().__init__(name, whose)
        self.name = name

    def __str__(self) -> str:
        return "The confound {} is missing {}. Fill it in, or leave those out.".format(*self.args)
