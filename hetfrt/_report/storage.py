"""The saved format: a zip archive of one JSON document and NumPy arrays, with no code in it.

A record is stored under a tag, with its fields by name. Changing a tag or a field changes the
format: raise ``FORMAT_VERSION``, convert older documents in ``from_bytes``, and add a file of the
new version to the tests.
"""

import dataclasses
import importlib
import io
import json
import os
import secrets
import shutil
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from hetfrt._messages import plain
from hetfrt._report.base import Reportable
from hetfrt._version import __version__

FORMAT_VERSION = 1
_DOCUMENT = "result.json"

#: The only classes that a file can name.
_RECORDS = {
    "frt": "hetfrt._results.FRTResults",
    "procedure": "hetfrt._results.Procedure",
    "sample": "hetfrt._results.Sample",
    "study": "hetfrt._experiment.Study",
    "estimate": "hetfrt._estimate.Estimate",
    "draws": "hetfrt._design.draws.Draws",
    "shuffles": "hetfrt._design.draws.Shuffles",
    "coins": "hetfrt._design.draws.Coins",
    "table": "hetfrt._design.draws.Table",
    "variance_test": "hetfrt._companions.variance.VarianceResults",
    "comparison_test": "hetfrt._companions.comparators.ComparatorResults",
    "reuter": "hetfrt._companions.reuter.ReuterTransform",
    "sample_quantiles": "hetfrt._companions.quantile_maps.SampleQuantiles",
    "distribution_quantiles": "hetfrt._companions.quantile_maps.DistributionQuantiles",
    "systematic": "hetfrt._systematic.results.SystematicResults",
    "decomposition": "hetfrt._systematic.decomposition.Decomposition",
}
_TAGS = {path: tag for tag, path in _RECORDS.items()}


class NotPlainData(TypeError):
    """The result holds an object of the user's."""


def load(path: str | os.PathLike[str]) -> Any:
    """Open a result that ``save()`` wrote.

    Loading runs no code from the file, and needs neither the data nor the formula's functions.

    Parameters
    ----------
    path : str or path-like
        The file.

    Returns
    -------
    object
        The result, with its summary and plots.

    Raises
    ------
    ValueError
        If the file is damaged, is not a saved result, or comes from a newer release.

    Examples
    --------
    >>> import hetfrt, tempfile
    >>> result = hetfrt.frt("y ~ z", hetfrt.simulation.simulate(100, rng=0)).fit(rng=0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result.save(f"{folder}/result.hetfrt")
    ...     hetfrt.load(f"{folder}/result.hetfrt").pvalue == result.pvalue
    True
    """
    return from_bytes(Path(path).expanduser().read_bytes(), repr(os.fspath(path)))


def to_bytes(result: Reportable) -> bytes:
    arrays: dict[str, np.ndarray] = {}
    document = {
        "format": "hetfrt",
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        "result": _encode(result, arrays),
    }
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(_DOCUMENT, json.dumps(document, indent=1))
        for name, array in arrays.items():
            with archive.open(name, "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    return buffer.getvalue()


def from_bytes(content: bytes, name: str = "The pickled result") -> Any:
    """Pickles name this function, so it must keep its place."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            document = json.loads(archive.read(_DOCUMENT))
            version = document["format_version"]
            if document["format"] != "hetfrt" or version < 1:
                raise ValueError("its format is unknown")
            if version <= FORMAT_VERSION:
                result = _decode(document["result"], archive)
                result._report()  # Fail now, not at the summary, if the parts do not fit.
                return result
    except Exception as error:
        raise ValueError(
            f"{name} is damaged, or is not a result saved by hetfrt ({type(error).__name__}: "
            f"{error})."
        ) from error
    raise ValueError(
        f"{name} has format version {version}, from a newer hetfrt. This release "
        f"({__version__}) reads up to version {FORMAT_VERSION}: upgrade hetfrt to open it."
    )


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {os.fspath(path)!r}: its folder does not exist.")
    temporary = target.with_name(f".hetfrt-{secrets.token_hex(8)}.tmp")
    try:
        with open(temporary, "xb") as file:
            if target.is_file():
                shutil.copymode(target, temporary)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def _encode(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    if dataclasses.is_dataclass(value):
        fields = {
            field.name.lstrip("_"): _encode(getattr(value, field.name), arrays)
            for field in dataclasses.fields(value)
        }
        return {
            "record": _TAGS[f"{type(value).__module__}.{type(value).__name__}"],
            "fields": fields,
        }
    if isinstance(value, np.ndarray):
        name = f"{len(arrays)}.npy"
        arrays[name] = value
        return {"array": name}
    if isinstance(value, tuple):
        return [_encode(item, arrays) for item in value]
    if not isinstance(plain(value), str | int | float | None):
        raise NotPlainData(
            "This result holds a distribution that is not a frozen one of scipy.stats, such as "
            "scipy.stats.norm(0, 1), so it cannot be saved without code. It can be pickled."
        )
    return plain(value)


def _decode(value: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, list):
        return tuple(_decode(item, archive) for item in value)
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return np.load(io.BytesIO(archive.read(value["array"])), allow_pickle=False)
    module, _, name = _RECORDS[value["record"]].rpartition(".")
    record = getattr(importlib.import_module(module), name)
    return record(
        **{
            field.name: _decode(value["fields"][field.name.lstrip("_")], archive)
            for field in dataclasses.fields(record)
        }
    )
