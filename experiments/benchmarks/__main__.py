"""Run the benchmarks, and print the tables of docs/performance.md."""

import argparse
import os
import platform
from pathlib import Path

from experiments.benchmarks import components, features, folds, jobs, networks
from experiments.common import markdown

PARTS = ("features", "event-related", "whole-job", "folds", "ranked-folds", "components", "networks", "scaling")
PARTS += ("many-recordings", "long-recording")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.benchmarks", description=__doc__)
    parser.add_argument("--only", choices=PARTS)
    parser.add_argument("--data", type=Path, default=os.environ.get("FCML_DATA"), help="the folder that holds ds004504")
    arguments = parser.parse_args()
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}; one thread each.\n")
    if arguments.only in (None, "features"):
        print(markdown(features.table()), flush=True)
    if arguments.only == "event-related":
        print(markdown(features.table(features.event_related_cases)), flush=True)
    if arguments.only in (None, "whole-job"):
        print(markdown(jobs.whole_jobs(arguments.data)), flush=True)
    if arguments.only in (None, "folds"):
        print(markdown(folds.table()), flush=True)
    if arguments.only in (None, "ranked-folds"):
        print(markdown(folds.ranked_table()), flush=True)
    if arguments.only in (None, "components"):
        print(markdown(components.table()), flush=True)
    if arguments.only in (None, "networks"):
        print(markdown(networks.table()), networks.memory(), sep="\n", flush=True)
    if arguments.only in (None, "scaling"):
        print(markdown(features.growth()), markdown(jobs.scaling()), sep="\n")
    if arguments.only == "many-recordings":
        print(markdown(jobs.many_recordings()))
    if arguments.only == "long-recording":
        print(markdown(jobs.long_recording()))


if __name__ == "__main__":
    main()
