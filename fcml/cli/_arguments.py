"""The commands and their options."""

from argparse import ArgumentParser, RawDescriptionHelpFormatter
from pathlib import Path
from typing import Any

from fcml import __version__

# Options that are short for a key of the recipe: the key, the placeholder and the help.
SHORTCUTS = {
    "label": ("cohort.label", "COLUMN", "the column of diagnoses; `folder` where each class has a folder"),
    "target": ("cohort.target", "COLUMN", "a column of scores to predict, in place of the diagnoses"),
    "subject": ("cohort.subject", "COLUMN", "the column that says whose each recording is"),
    "files": ("cohort.files", "DIR", "match the table's ids to the names of the files in this folder"),
    "file_column": ("cohort.file_column", "COLUMN", "the column of files, where it has none of the usual names"),
    "classes": ("cohort.classes", "A,C", "use only these labels"),
    "control": ("cohort.control", "C", "the healthy class; by default recognised from the usual words"),
    "covariates": ("cohort.covariates", "Age,Sex", "columns for the audit, the demographic baseline and ANCOVA"),
    "sites": ("cohort.sites", "COLUMN", "the column that says where each recording was made"),
    "duration": ("epochs.duration", "SECONDS", "use only the start of each recording"),
    "sfreq": ("read.sfreq", "HZ", "the sampling rate of files that do not state it"),
    "channels": ("read.channels", "Fp1,Fp2,...", "the channel names of files that do not state them"),
    "unit": ("read.unit", "UNIT", "V, mV, uV, nV or unknown, for files that do not state it"),
    "cv": ("evaluation.cv", "CV", "10x5 (repeats x folds), a number of folds, loo, splits:200:5 or sites"),
    "permutations": ("evaluation.permutations", "N", "shuffle the labels N times, for a p-value"),
    "seed": ("evaluation.seed", "N", "seeds folds, permutations and resampling"),
    "score": ("stats.score", "COLUMN", "a clinical score to correlate with"),
}
_FILES = ("subject", "files", "file_column", "duration", "sfreq", "channels", "unit")
_PEOPLE = ("label", "classes", "control", "covariates", "sites")
_TESTING = ("label", "classes", "covariates", "sites", "seed")
_VALIDATION = ("cv", "permutations", "seed")
_RECIPES = (
    "default, portable, band-power, coherence-pca, tvpac-svm, wavelet-fraction, bipolar-plv, p300-wpli, or a TOML file"
)


def parser() -> ArgumentParser:
    root = ArgumentParser(
        prog="fcml",
        description="Diagnostic classifiers from EEG functional connectivity.\n"
        "For research: fcml is no medical device.",
        epilog="Start with `fcml demo`. Each command has its own --help.",
        formatter_class=RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    root.add_argument("--version", action="version", version=f"fcml {__version__}")
    commands = root.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> Any:
        return commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.", allow_abbrev=False
        )

    demo = command("demo", "classify a simulated cohort, start to finish")
    demo.add_argument("--out", type=Path, default=Path("fcml-demo"), metavar="DIR", help="by default fcml-demo")
    _add_shortcuts(demo, _VALIDATION)
    _add_running(demo)

    check = command("check", "show what was read, what was dropped and what looks wrong")
    _add_cohort(check, (*_PEOPLE, "target"))
    check.add_argument("--out", type=Path, metavar="DIR", help="also write a page of signal quality")
    _add_cohort(command("features", "write a table of features"), ("label", "classes"), "FILE.csv")
    _add_cohort(
        command("evaluate", "cross-validate a recipe, and write a report"), (*_PEOPLE, "target", *_VALIDATION), "DIR"
    )
    _add_cohort(
        command("compare", "test where groups differ, and write a report"),
        (*_PEOPLE, "score", "permutations", "seed"),
        "DIR",
    )
    _add_cohort(
        command("train", "cross-validate a recipe, fit it to everyone and save it"),
        (*_PEOPLE, "target", *_VALIDATION),
        "MODEL",
    )

    predict = command("predict", "classify new recordings with a saved model")
    _add_model(predict, ("sites",))
    predict.add_argument("--out", type=Path, metavar="FILE.csv", help="by default the table is printed")
    predict.add_argument("--report", type=Path, metavar="DIR", help="also write a page for each person")

    _add_model(
        command("validate", "test a saved model on a labelled cohort, and write a report"), (*_TESTING, "target"), "DIR"
    )
    _add_model(
        command("adapt", "recalibrate a saved model on labelled people from a new site"), (*_TESTING, "cv"), "MODEL"
    )

    fetch = command("fetch", "download a public cohort")
    fetch.add_argument("dataset", choices=["ds004504"])
    fetch.add_argument("folder", type=Path, metavar="DIR")
    fetch.add_argument("--people", type=int, metavar="N", help="take only N people, from each group in turn")
    fetch.add_argument(
        "--raw", action="store_true", help="the recordings as made, in place of the authors' cleaned ones"
    )
    fetch.add_argument("--url", help="another copy of the dataset")

    cache = command("cache", "show where computed features are kept (set FCML_CACHE to move them)")
    cache.add_argument("--clear", action="store_true", help="delete them")
    return root


def _add_model(command: ArgumentParser, shortcuts: tuple[str, ...], out: str | None = None) -> None:
    command.add_argument("model", type=Path, metavar="MODEL", help="a file, or a reference model such as ad-control")
    _add_cohort(command, shortcuts, out, with_recipe=False)
    if "label" in shortcuts:
        command.add_argument(
            "--map",
            action="append",
            default=[],
            metavar="AD=A,HC=C",
            help="the model's class for each of the cohort's labels",
        )


def _add_cohort(
    command: ArgumentParser, shortcuts: tuple[str, ...], out: str | None = None, with_recipe: bool = True
) -> None:
    cohort_help = "BIDS folders, tables of people or folders of recordings, each a site; or recordings"
    command.add_argument("cohort", type=Path, nargs="+", metavar="COHORT", help=cohort_help)
    if out is not None:
        command.add_argument("--out", type=Path, required=True, metavar=out)
    if with_recipe:
        command.add_argument("--recipe", default="default", metavar="NAME_OR_FILE", help=_RECIPES)
    command.add_argument(
        "--set", action="append", default=[], metavar="SECTION.KEY=VALUE", help="change one key of the recipe"
    )
    _add_shortcuts(command, (*shortcuts, *_FILES))
    command.add_argument(
        "--where", action="append", default=[], metavar="COLUMN=A,B", help="keep only these rows; can be repeated"
    )
    command.add_argument("--skip-unusable", action="store_true", help="go on without recordings that cannot be used")
    _add_running(command)


def _add_shortcuts(command: ArgumentParser, names: tuple[str, ...]) -> None:
    for name in names:
        _, placeholder, summary = SHORTCUTS[name]
        command.add_argument(f"--{name.replace('_', '-')}", metavar=placeholder, help=summary)


def _add_running(command: ArgumentParser) -> None:
    command.add_argument(
        "--jobs", type=int, default=1, metavar="N", help="processes over recordings and folds; -1 for all cores"
    )
    command.add_argument("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")
    command.add_argument("--no-cache", action="store_true", help="neither read nor write cached features")
