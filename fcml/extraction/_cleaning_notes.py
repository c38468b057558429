"""What cleaning did to a cohort's recordings, in words."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from fcml._support import counted, listing
from fcml.cleaning import Log

_MOST_CASES = 30


def describe_interpolation(log: Log) -> str:
    return listing((f"{name} ({fault})" for name, fault in log.interpolated.items()), 25)


class CleaningTally:
    """Sums up the logs of a cohort without keeping them."""

    def __init__(self) -> None:
        self._dropped: Counter[str] = Counter()
        self._interpolated: dict[str, list[str]] = defaultdict(list)
        self._kept = self._components = 0

    def add(self, subject: str, log: Log) -> None:
        self._dropped.update(log.dropped)
        for name, fault in log.interpolated.items():
            self._interpolated[f"{name} ({fault})"].append(subject)
        self._kept += log.n_epochs
        self._components += log.components_removed

    def notes(self, n_recordings: int) -> Iterable[str]:
        if self._dropped:
            causes = listing(f"{count:,} {cause}" for cause, count in self._dropped.items())
            yield f"Epochs kept: {self._kept:,}. Dropped: {causes}."
        if self._interpolated:
            together: dict[tuple[str, ...], list[str]] = defaultdict(list)
            for channel, who in self._interpolated.items():
                together[tuple(who)].append(channel)
            cases = [f"{listing(names, 25)} in {whom(who, n_recordings)}" for who, names in together.items()]
            more = f"; and {len(cases) - _MOST_CASES} more" if len(cases) > _MOST_CASES else ""
            yield f"Channels interpolated: {'; '.join(cases[:_MOST_CASES])}{more}."
        if self._components:
            yield f"ICA removed {counted(self._components, 'component')} in all."


def whom(subjects: Sequence[str], n_recordings: int) -> str:
    return "all recordings" if len(subjects) == n_recordings > 1 else listing(dict.fromkeys(subjects))
