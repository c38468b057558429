"""The recipe section that says how files are read. docs/recipes.md describes each key."""

from dataclasses import dataclass

from fcml._support import MAX_CHANNELS, check_choice, check_limit, check_positive

VOLTS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "\u00b5V": 1e-6, "\u03bcV": 1e-6, "nV": 1e-9, "unknown": 1e-6}


@dataclass(frozen=True)
class ReadSettings:
    sfreq: float | None = None
    channels: tuple[str, ...] = ()
    unit: str | None = None
    axes: tuple[str, ...] = ()
    variable: str | None = None
    task: tuple[str, ...] | None = None
    session: tuple[str, ...] | None = None
    run: tuple[str, ...] | None = None
    skip_unusable: bool = False

    def __post_init__(self) -> None:
        for name in ("task", "session", "run"):
            if isinstance(chosen := getattr(self, name), str):
                object.__setattr__(self, name, (chosen,))
        if self.sfreq is not None:
            check_positive("read.sfreq", self.sfreq)
        check_limit(len(self.channels), MAX_CHANNELS, "read.channels")
        if self.unit is not None:
            spelt = {unit.lower(): unit for unit in VOLTS}.get(self.unit.lower(), self.unit)
            check_choice("read.unit", spelt, VOLTS)
            object.__setattr__(self, "unit", spelt)
        if sorted(self.axes) not in ([], ["channels", "times"], ["channels", "epochs", "times"]):
            raise ValueError("read.axes lists an array's axes in order, such as epochs,times,channels.")
