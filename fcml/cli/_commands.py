"""Each command: arguments in, messages out. Results go to standard output, and notes to standard error."""

import sys
from argparse import Namespace
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from fcml._support import counted, showing_progress, write_text
from fcml.cli._arguments import SHORTCUTS
from fcml.cli._running import check_output, runner_for
from fcml.cohort import parse_where
from fcml.extraction import Cache, Runner, cache_folder
from fcml.recipes import Recipe, load_recipe

if TYPE_CHECKING:
    from fcml.models import TrainedModel

_RESEARCH_ONLY = "For research only: fcml is no medical device."


def run(arguments: Namespace) -> None:
    with showing_progress():
        if arguments.command in _PLAIN:
            _PLAIN[arguments.command](arguments)
            return
        if getattr(arguments, "out", None) is not None:
            check_output(arguments, _changes(arguments))
        with runner_for(arguments) as runner:
            _WORKING[arguments.command](arguments, runner)


def _changes(arguments: Namespace) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    for setting in getattr(arguments, "set", ()):
        key, equals, value = setting.partition("=")
        if not equals:
            raise ValueError(f"--set takes section.key=value, as in --set clean.drop=O2; got {setting!r}.")
        changes[key.strip()] = value
    changes |= {f"cohort.where.{name}": kept for name, kept in parse_where(getattr(arguments, "where", ())).items()}
    given = {name: value for name in SHORTCUTS if (value := getattr(arguments, name, None)) is not None}
    if arguments.command == "compare" and "permutations" in given:
        changes |= {"stats.correction": "permutation", "stats.permutations": given.pop("permutations")}
    if getattr(arguments, "skip_unusable", False):
        changes["read.skip_unusable"] = True
    return changes | {SHORTCUTS[name][0]: value for name, value in given.items()}


def _recipe(arguments: Namespace) -> Recipe:
    return load_recipe(arguments.recipe, _changes(arguments))


def _note(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"Note: {note}", file=sys.stderr)


def _warn(findings: Iterable[str]) -> None:
    for finding in findings:
        print(f"Warning: {finding}")


def _demo(arguments: Namespace, runner: Runner) -> None:
    from fcml.datasets import simulate_resting
    from fcml.workflows import evaluate_cohort

    recipe = load_recipe("coherence-pca", {"cohort.label": "group"} | _changes(arguments))
    print("Simulating 20 controls, 20 people with MCI and 20 with AD.")
    table = simulate_resting().write(arguments.out / "simulated")
    result, _ = evaluate_cohort([table], recipe, runner, arguments.out)
    print(result)
    print(f"The data is simulated, and its classes overlap on purpose. {_RESEARCH_ONLY}")
    print(f"Open {arguments.out / 'report.html'}")


def _check(arguments: Namespace, runner: Runner) -> None:
    from fcml.workflows import check_cohort

    recipe = _recipe(arguments)
    checkup = check_cohort(arguments.cohort, recipe, runner, arguments.out)
    rows = [checkup.table.columns, *checkup.table.itertuples(index=False)]
    widths = [max(len(row[column]) for row in rows) for column in range(checkup.table.shape[1])]
    for row in rows:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
    print(checkup.summary, *(f"Note: {note}" for note in checkup.notes), sep="\n")
    _warn(checkup.warnings)
    if not checkup.warnings:
        print("The audit found nothing.")
    if arguments.out is not None:
        print(f"Open {arguments.out / 'report.html'}")
    if checkup.unusable and not recipe.read.skip_unusable:
        lines = [f"{counted(checkup.n_unusable, 'recording')} would stop a run:", *checkup.unusable]
        raise ValueError("\n".join([*lines, "Mend these, or go on without them with --skip-unusable."]))


def _features(arguments: Namespace, runner: Runner) -> None:
    from fcml.workflows import export_features

    (n_rows, n_columns), notes = export_features(arguments.cohort, _recipe(arguments), runner, arguments.out)
    _note(notes)
    print(f"Wrote {counted(n_columns, 'feature')} of {counted(n_rows, 'recording')} to {arguments.out}")


def _evaluate(arguments: Namespace, runner: Runner) -> None:
    from fcml.workflows import evaluate_cohort

    result, notes = evaluate_cohort(arguments.cohort, _recipe(arguments), runner, arguments.out)
    _note(notes)
    if result.control is None and result.target is None:
        _note(["For sensitivity and specificity, name the healthy class with --control."])
    print(result, f"Open {arguments.out / 'report.html'}", sep="\n")


def _compare(arguments: Namespace, runner: Runner) -> None:
    from fcml.workflows import compare_cohort

    comparison, notes = compare_cohort(arguments.cohort, _recipe(arguments), runner, arguments.out)
    _note(notes)
    print(comparison.summary)
    _warn(comparison.warnings)
    print(f"Open {arguments.out / 'report.html'}")


def _train(arguments: Namespace, runner: Runner) -> None:
    from fcml.models import save_model
    from fcml.workflows import train_model

    model, result, notes = train_model(arguments.cohort, _recipe(arguments), runner)
    save_model(model, arguments.out)
    _note(notes)
    print(result, f"Wrote {arguments.out}. {_RESEARCH_ONLY}", sep="\n")


def _model(arguments: Namespace) -> "TrainedModel":
    from fcml.models import TrainedModel, load_model

    model = load_model(arguments.model)
    if not isinstance(model, TrainedModel):
        raise ValueError(
            f"{arguments.model} holds an estimator with no recipe for cleaning. Use it through fcml.load_model."
        )
    return model


def _classes(arguments: Namespace) -> dict[str, str]:
    found: dict[str, str] = {}
    for pair in (pair for given in arguments.map for pair in given.split(",")):
        theirs, _, ours = (part.strip() for part in pair.rpartition("="))
        if not theirs or not ours or found.setdefault(theirs, ours) != ours:
            raise ValueError(
                f"--map takes each label once, with the model's class, as in --map AD=A,HC=C; got {pair!r}."
            )
    return found


def _validate(arguments: Namespace, runner: Runner) -> None:
    from fcml.workflows import validate_model

    given = _model(arguments), arguments.cohort, _changes(arguments), _classes(arguments)
    result, notes = validate_model(*given, runner, arguments.out, ["fcml", *arguments.words])
    _note(notes)
    print(result, f"Open {arguments.out / 'report.html'}. {_RESEARCH_ONLY}", sep="\n")


def _adapt(arguments: Namespace, runner: Runner) -> None:
    from fcml.models import save_model
    from fcml.workflows import adapt_model

    adaptation = adapt_model(_model(arguments), arguments.cohort, _changes(arguments), _classes(arguments), runner)
    save_model(adaptation.model, arguments.out)
    _note(adaptation.notes)
    print(adaptation, f"Wrote {arguments.out}. {_RESEARCH_ONLY}", sep="\n")


def _predict(arguments: Namespace, runner: Runner) -> None:
    from fcml._support import table_text
    from fcml.workflows import predict_cohort

    if arguments.report is not None and arguments.report.exists() and not arguments.report.is_dir():
        raise ValueError(f"--report {arguments.report} is a file, but must be a folder.")
    model = _model(arguments)
    table = predict_cohort(model, arguments.cohort, _changes(arguments), runner, arguments.report)
    if arguments.report is not None:
        table.attrs["notes"].append(f"Open {arguments.report / 'index.html'}")
    _note([f"{model}. {_RESEARCH_ONLY}", *table.attrs["notes"]])
    if arguments.out is None:
        print(table_text(table), end="")
    else:
        write_text(arguments.out, table_text(table))
        n_warned = (table["warnings"] != "").sum()
        print(f"Wrote {counted(len(table), 'prediction')} to {arguments.out}, {n_warned} with warnings")


def _fetch(arguments: Namespace) -> None:
    from fcml.datasets import fetch_ds004504

    address = {} if arguments.url is None else {"url": arguments.url}
    folder = fetch_ds004504(arguments.folder, n_people=arguments.people, raw=arguments.raw, **address)
    print(f"Next: fcml evaluate {folder} --label Group --classes A,C --control C --out out")


def _cache(arguments: Namespace) -> None:
    entries = list(Cache(cache_folder()).entries())
    size = sum(entry.stat().st_size for entry in entries) / 1e6
    for entry in entries if arguments.clear else ():
        entry.unlink(missing_ok=True)
    print(
        f"{cache_folder()}: {'cleared' if arguments.clear else 'holds'} {counted(len(entries), 'file')}, {size:.1f} MB"
    )


_PLAIN: dict[str, Callable[[Namespace], None]] = {"fetch": _fetch, "cache": _cache}
_WORKING: dict[str, Callable[[Namespace, Runner], None]] = {
    "demo": _demo,
    "check": _check,
    "features": _features,
    "evaluate": _evaluate,
    "compare": _compare,
    "train": _train,
    "predict": _predict,
    "validate": _validate,
    "adapt": _adapt,
}
