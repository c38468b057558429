"""What every report holds beside its results, and rendering with all text escaped."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any, NamedTuple, TypeAlias

import jinja2
import matplotlib
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from fcml._support import listing, p_text, table_text
from fcml.viz import UnplacedWarning

Box: TypeAlias = tuple[float, float, float, float]

_TESTS = {"ANOVA": "one-way ANOVA", "chi-square": "the chi-square test (with Yates' correction in 2 by 2 tables)"}


@dataclass(frozen=True, kw_only=True)
class Background:
    """`flow` counts people by class at each stage, and `excluded` names those who were left out.

    `trained` describes the saved model of an external test.
    """

    cohort: str
    recipe: str | None
    simulated: bool
    flow: pd.DataFrame
    excluded: pd.DataFrame
    demographics: pd.DataFrame
    notes: list[str]
    methods: str
    versions: dict[str, str]
    command: str | None
    trained: str | None = None
    true_ids: Mapping[str, str] = field(default_factory=dict)
    class_names: dict[str, str] = field(default_factory=dict)
    prevalence: float | None = None
    n_predictors: int | None = None
    signal: pd.DataFrame = field(default_factory=pd.DataFrame)
    cleaning: str = ""
    references: list[str] = field(default_factory=list)

    def demographic_tests(self) -> Iterator[str]:
        for test, words in _TESTS.items():
            if len(table := self.demographics) and len(names := table["variable"][table["test"] == test]):
                yield f"The classes were compared in {listing(names, 20)} by {words}."

    def key_file(self) -> dict[str, str]:
        """Where ids are hidden, the key to people's numbers. It stays out of the page."""
        key = pd.DataFrame(self.true_ids.items(), columns=["subject", "id"])
        return {"ids.csv": table_text(key)} if self.true_ids else {}


class Picture(NamedTuple):
    svg: str
    caption: str
    inches: float

    @property
    def source(self) -> str:
        return "data:image/svg+xml;base64," + base64.b64encode(self.svg.encode()).decode()


def picture(
    draw: Callable[..., Axes], caption: str, size: tuple[float, float] = (3.9, 3.2), box: Box | None = None
) -> Picture:
    """As an SVG image: within an img element it can run nothing and fetch nothing.

    Where no label's size depends on the data, a `box` for the axes saves laying the figure out.
    """
    style: Any = {
        "svg.fonttype": "none",
        "svg.hashsalt": "fcml",
        "font.size": 9,
        "savefig.dpi": 200,
        "text.usetex": False,
    }
    with matplotlib.rc_context(style), warnings.catch_warnings():
        # The browser, which draws the text, has fonts that Matplotlib lacks.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        warnings.simplefilter("ignore", UnplacedWarning)
        figure = Figure(figsize=size, layout=None if box else "constrained")
        draw(ax=figure.add_axes(box) if box else figure.add_subplot())
        content = io.BytesIO()
        save = FigureCanvasSVG(figure).print_svg if box else partial(figure.savefig, format="svg")
        save(content, metadata={"Date": None, "Creator": None})
    return Picture(content.getvalue().decode(), caption, size[0])


def _score(value: float) -> str:
    return "none" if pd.isna(value) else f"{value:.3f}"


def _cell(value: Any, column: str) -> str:
    if column in ("p", "p_corrected", "p_interaction"):
        return "" if pd.isna(value) else p_text(value)
    if isinstance(value, float):
        return "" if pd.isna(value) else f"{value:.3g}"
    return "" if value is None else str(value)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("fcml.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "percent": lambda share: f"{100 * share:.0f}%",
        "p_value": p_text,
        "cell": _cell,
        "score": _score,
    }
    return environment


def render(template: str, background: Any, **content: Any) -> str:
    return _environment().get_template(template).render(about=background, **content)
