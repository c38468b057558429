"""What the experiments share: arguments, their cohort, and writing tables and figures."""

import argparse
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

import fcml
from fcml import workflows
from fcml._support import replacing, table_text, write_text
from fcml.datasets import SimulatedCohort
from fcml.evaluation import Result

LEAVE_ONE_OUT = ("loo", "loo-balanced")


def markdown(table: pd.DataFrame) -> str:
    cells = [
        [f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row]
        for row in table.itertuples(index=False)
    ]
    return "".join(
        f"| {' | '.join(row)} |\n" for row in [list(map(str, table.columns)), ["---"] * table.shape[1], *cells]
    )


def interval(result: Result, metric: str = "balanced_accuracy") -> str:
    return "{:.3f} ({:.2f} to {:.2f})".format(*result.metrics.loc[metric])


def scores(result: Result) -> dict[str, str]:
    return {
        "balanced accuracy": interval(result),
        "accuracy": interval(result, "accuracy"),
        "AUC": interval(result, "auc"),
    }


class Protocol:
    """One study's run: on the cohort that the command line names, or else on a simulated one."""

    def __init__(
        self, recipe: str, summary: str | None, simulate: Callable[[bool], SimulatedCohort], argv: Sequence[str] | None
    ) -> None:
        parser = argparse.ArgumentParser(description=summary)
        parser.add_argument(
            "cohort", nargs="?", type=Path, help="a BIDS folder or a table of files; by default simulated"
        )
        parser.add_argument("--label", default="group")
        parser.add_argument("--classes", help="such as A,C")
        parser.add_argument("--control")
        parser.add_argument("--covariates", type=lambda text: text.split(","), default=[], help="such as Age,Gender")
        parser.add_argument("--score", help="a column with a clinical score")
        parser.add_argument(
            "--tasks", type=lambda text: text.split(","), default=[None], help="eye states, where the study has two"
        )
        parser.add_argument(
            "--conditions", type=lambda text: text.split(","), help="target,nontarget, where the study has events"
        )
        parser.add_argument("--set", action="append", default=[], metavar="SECTION.KEY=VALUE")
        parser.add_argument("--out", type=Path, default=Path("out") / recipe)
        parser.add_argument("--small", action="store_true", help="few people and resamples, to see that it runs")
        self.options, self.recipe = parser.parse_args(argv), recipe
        self.small, self.control, self.simulated = (
            self.options.small,
            self.options.control,
            self.options.cohort is None,
        )
        if self.simulated:
            print("The data is simulated.\n")
            cohort = simulate(self.small)
            self.options.cohort = cohort.write(self.options.out / "simulated")
            self.options.covariates, self.options.score = ["age", "sex"], "strength"
            self.options.conditions = cohort.nontargets and ["target", "nontarget"]

    def read(self, **settings: Any) -> tuple[list[Any], Any, pd.DataFrame]:
        """Samples, labels and the table. `clean_ica=True` stands for `clean.ica`."""
        cohort = fcml.read_cohort(
            self.options.cohort,
            label=self.options.label,
            classes=self.options.classes,
            recipe=self.recipe,
            settings=self._changes(settings),
        )
        if cohort.table["subject"].duplicated().any():
            raise SystemExit("These protocols take one recording for each person: choose with --set read.session=...")
        return list(cohort.X), cohort.y, cohort.table

    def compare(self, **settings: Any) -> None:
        """Write the report of `fcml compare`, which has the study's own figures. `settings` are as for `read`."""
        options = {"label": self.options.label, "classes": self.options.classes, "control": self.control}
        out, changes = self.options.out / "compare", self._changes(settings)
        print(workflows.compare(self.options.cohort, recipe=self.recipe, out=out, settings=changes, **options), "\n")

    def _changes(self, settings: dict[str, Any]) -> dict[str, Any]:
        changes = {key.replace("_", ".", 1): value for key, value in settings.items() if value is not None}
        return changes | dict(setting.split("=", 1) for setting in self.options.set)

    def leave_one_out(self, estimator: Any, X: Any, y: Any) -> None:
        """Write how well a study's features classify, by both kinds of leave-one-out."""
        results = {cv: fcml.evaluate(estimator, X, y, cv=cv, control=self.control) for cv in LEAVE_ONE_OUT}
        self.table("accuracy", pd.DataFrame([{"cv": cv, **scores(result)} for cv, result in results.items()]))

    def table(self, name: str, table: pd.DataFrame, show: bool = True) -> None:
        write_text(self.options.out / f"{name}.csv", table_text(table))
        if show:
            print(f"{name}:\n{markdown(table)}", flush=True)

    @contextmanager
    def figure(self, name: str, n_panels: int = 1, size: tuple[float, float] = (4.4, 3.6)) -> Iterator[Any]:
        """Yields a row of axes."""
        figure = Figure(figsize=(size[0] * n_panels, size[1]), layout="constrained")
        yield figure.subplots(1, n_panels, squeeze=False)[0]
        if self.simulated:
            figure.supxlabel("Simulated data", fontsize="small")
        with replacing(self.options.out / f"{name}.png") as temporary:
            figure.savefig(temporary, format="png", dpi=120)
