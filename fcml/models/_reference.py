"""The reference models, which are installed with fcml and found by name."""

from pathlib import Path

from fcml._support import suggestion

# A wheel holds them inside the package, and a clone beside their cards.
_FOLDERS = (Path(__file__).with_name("reference"), Path(__file__).parents[2] / "models")


def model_path(name: str | Path) -> Path:
    """A file of that name comes first."""
    if Path(name).is_file():
        return Path(name)
    known = {path.stem: path for folder in reversed(_FOLDERS) for path in sorted(folder.glob("*.fcml"))}
    if str(name) not in known:
        raise ValueError(
            f"There is no model file {name}, and no reference model of that name. {suggestion(name, known)}"
        )
    return known[str(name)]
