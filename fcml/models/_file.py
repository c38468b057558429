"""The model file: a zip of model.json and plain arrays. docs/models.md gives the format."""

import io
import json
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from fcml._support import MAX_UNPACKED_BYTES, AnyArray, check_archive, replacing, versions
from fcml.models import _own_estimators
from fcml.models._migrations import migrated
from fcml.models._model import TrainedModel
from fcml.models._reference import model_path

FORMAT = 2
_MANIFEST, _ESTIMATOR = "model.json", "estimator.skops"
_MICROVOLT = 1e-6


def save_model(model: Any, path: str | Path) -> None:
    """Save a model to one file, without pickle.

    Parameters
    ----------
    model : estimator or TrainedModel
        A fitted scikit-learn estimator, or a model from ``load_model`` or `fcml.workflows.train`.
    path : path
        The file to write.

    See Also
    --------
    load_model : Load a saved model.

    Examples
    --------
    >>> from fcml import load_model, save_model
    >>> from fcml.classifiers import ridge_logistic
    >>> model = ridge_logistic().fit([[0.0], [1.0], [4.0], [5.0]], ["control", "control", "AD", "AD"])
    >>> save_model(model, "model.fcml")
    >>> load_model("model.fcml").predict([[5.0]]).tolist()
    ['AD']
    """
    members: dict[str, bytes] = {}
    if isinstance(model, TrainedModel):
        noise = np.round(model._plan.noise() / _MICROVOLT).astype(np.int8)
        content = {"kind": "recipe", "model": model._state}
    else:
        members[_ESTIMATOR] = _own_estimators.dump_estimator(model)
        noise, content = _own_estimators.synthetic_input(model), {"kind": "estimator"}  # type: ignore[assignment]
    check = None if noise is None else {"input": noise, "output": _output(model, noise)}

    def store(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        name, stream = f"arrays/{len(members)}.npy", io.BytesIO()
        np.save(stream, np.ascontiguousarray(value), allow_pickle=False)
        members[name] = stream.getvalue()
        return {"$array": name}

    manifest = json.dumps(
        {"format": FORMAT, "versions": versions(), **content, "self_check": check}, indent=1, default=store
    )
    with replacing(Path(path)) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        for name, data in {_MANIFEST: manifest.encode(), **members}.items():
            # Without a date, the same model gives the same bytes.
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)


def load_model(path: str | Path, *, trusted: Iterable[str | type] = ()) -> Any:
    """Load a model, and check that it still computes what it did when it was saved. No code in the file is run.

    Parameters
    ----------
    path : path
        A model file or, where there is none, the name of a reference model, such as "ad-control".
    trusted : list of types or of their full names, default=()
        Types to allow in a user's own estimator, beyond fcml's fixed list.

    Returns
    -------
    TrainedModel or estimator
        A `fcml.study.TrainedModel` for a file from ``fcml train``, and otherwise the estimator that was saved.

    See Also
    --------
    save_model : Save a model to one file.

    Examples
    --------
    >>> from fcml import load_model
    >>> len(load_model("ad-control").classes_)
    2
    """
    path = model_path(path)
    try:
        check_archive(Path(path), MAX_UNPACKED_BYTES)
        with zipfile.ZipFile(path) as archive:
            if (version := json.loads(archive.read(_MANIFEST))["format"]) > FORMAT:
                raise _FormatError(
                    f"its format is {version}, newer than the {FORMAT} that this fcml reads. Upgrade fcml."
                )
            manifest = json.loads(archive.read(_MANIFEST), object_hook=lambda item: _restored(item, archive))
            if manifest["kind"] == "recipe":
                model = TrainedModel(migrated(manifest["model"], version))
            else:
                model = _own_estimators.load_estimator(
                    archive.read(_ESTIMATOR), [trusted] if isinstance(trusted, str) else trusted
                )
        check, saved_with = manifest["self_check"], dict(manifest["versions"])
        passes = (check is None and manifest["kind"] != "recipe") or _agrees(
            _output(model, check["input"]), check["output"]
        )
    except (_FormatError, _own_estimators.UntrustedError) as error:
        raise ValueError(f"{path}: {error}") from error
    except Exception as error:  # damage shows as any of a dozen errors
        raise ValueError(f"{path} is damaged, or is no fcml model ({type(error).__name__}: {error}).") from error
    if not passes:
        changes = [
            f"{name} {was} is now {now}" for name, now in versions().items() if (was := saved_with.get(name)) != now
        ]
        raise ValueError(
            f"{path} fails its self-check: it no longer computes what it did when it was saved "
            f"({'; '.join(changes) or 'the libraries are the same, so the file was altered'}). Train it again."
        )
    return model


class _FormatError(ValueError):
    """The file is sound, but from a later fcml."""


def _restored(item: dict[str, Any], archive: zipfile.ZipFile) -> Any:
    if list(item) != ["$array"] or not isinstance(item["$array"], str):
        return item
    return np.load(io.BytesIO(archive.read(item["$array"])), allow_pickle=False)


def _output(model: Any, noise: AnyArray) -> AnyArray:
    if isinstance(model, TrainedModel):
        return model._self_check_output(noise * _MICROVOLT)
    return _own_estimators.output_on(model, noise)


def _agrees(found: AnyArray, expected: AnyArray) -> bool:
    return found.shape == expected.shape and bool(
        np.allclose(found, expected, rtol=1e-5, atol=1e-6 * np.abs(expected).max())
    )
