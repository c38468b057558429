"""Estimates of the time that work will take, measured on its first pieces and told on standard error."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from time import monotonic
from typing import TypeAlias, TypeVar

from tqdm import tqdm

Item = TypeVar("Item")
# A listener is given the title of long work and its seconds in all, once the user has been told of it.
Listener: TypeAlias = Callable[[str, float], None]

# These are in seconds. Work is long if so much of it is left.
_WARM_UP, _SHORTEST_MEASURE, _LONG = 1.0, 2.0, 10.0

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_rounds: ContextVar["_Rounds | None"] = ContextVar("rounds", default=None)


class _Estimate:
    """It times `total` pieces of work as they finish, and says once how long the rest will take, if that is long.

    The first `n_untimed` pieces and the first second do not count: they compile code, start workers, or come from the
    cache. Pieces may finish in bursts. Both ends of a measure then fall on the first of a burst, so the pace is right.
    """

    def __init__(self, title: str, total: int, n_untimed: int) -> None:
        self._title, self._total, self._n_untimed = title, total, n_untimed
        self._start, self._n_done, self._is_told = monotonic(), 0, False
        self._mark: tuple[float, int] | None = None
        self._span = _SHORTEST_MEASURE

    def count(self) -> None:
        self._n_done += 1
        if self._is_told or self._n_done < self._n_untimed or (now := monotonic() - self._start) < _WARM_UP:
            return
        if self._mark is None:
            # Workers that started together finish at nearly the same time, which says nothing of their pace.
            self._mark, self._span = (now, self._n_done), max(self._span, now / (2 * self._n_untimed))
        elif (seconds := now - self._mark[0]) >= self._span:
            left = seconds / (self._n_done - self._mark[1]) * (self._total - self._n_done)
            self._mark, self._is_told = (now, self._n_done), left >= _LONG
            if self._is_told:
                tell(f"{self._title}: about {time_text(left)} left ({self._n_done:,} of {self._total:,} done).")
                if listener := _listener.get():
                    listener(self._title, now + left)


@dataclass
class _Rounds:
    title: str
    number: int
    estimate: _Estimate | None = None


def estimated(items: Iterable[Item], total: int, title: str, n_untimed: int = 1) -> Iterator[Item]:
    """Pass the items on, and tell the time left if it is long."""
    if (rounds := _rounds.get()) and rounds.title == title:
        estimate = rounds.estimate = rounds.estimate or _Estimate(title, total * rounds.number, n_untimed)
    else:
        estimate = _Estimate(title, total, n_untimed)
    for item in items:
        estimate.count()
        yield item


@contextmanager
def in_rounds(title: str, number: int) -> Iterator[None]:
    """Give one estimate for the work of this title, which is about to be done `number` times."""
    token = _rounds.set(_Rounds(title, number))
    try:
        yield
    finally:
        _rounds.reset(token)


@contextmanager
def on_long_work(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def tell(message: str) -> None:
    """Write a line to standard error, above any progress bar. It is no warning, and so cannot become an error."""
    if sys.stderr is not None:
        tqdm.write(f"fcml: {message}", file=sys.stderr)


def time_text(seconds: float) -> str:
    """Word a time no more exactly than it can be foreseen."""
    if seconds < 90:
        return f"{5 * max(1, round(seconds / 5))} seconds"
    if seconds < 90 * 60:
        return f"{seconds / 60:.0f} minutes"
    return f"{round(seconds / 1800) / 2:g} hours" if seconds < 48 * 3600 else f"{seconds / 86400:,.0f} days"
