"""The saved format: a zip archive of one JSON document and NumPy arrays, with no code in it.

Each record states what it stores (``_core/records.py``). To store more, give the new field a
default, which older files then get; raise ``FORMAT_VERSION``; and add its files to the tests.
"""

import io
import json
import os
import secrets
import shutil
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from hetfrt._core.messages import plain
from hetfrt._core.records import CLASSES, LAYOUTS
from hetfrt._core.version import __version__

FORMAT_VERSION = 2
_DOCUMENT = "result.json"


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


def to_bytes(result: Any) -> bytes:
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
    if type(value) in LAYOUTS:
        tag, stored = LAYOUTS[type(value)]
        fields = {name: _encode(getattr(value, held), arrays) for name, held in stored.items()}
        return {"record": tag, "fields": fields}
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
    kind = CLASSES[value["record"]]
    stored = LAYOUTS[kind][1]
    return kind(**{stored[name]: _decode(item, archive) for name, item in value["fields"].items()})
