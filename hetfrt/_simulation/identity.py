"""Short descriptions of data and variables, by which a checkpoint knows its simulation."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hetfrt._input.frame import Frame

#: An object's attributes are followed this deep.
_DEPTH = 4


def as_frame(data: Any) -> Frame:
    try:
        return Frame(data)
    except TypeError:
        return Frame({"values": np.ravel(data)})


def digest(data: Any) -> list[str]:
    """Each column's name and length, and for numbers a weighted sum, rounded to travel well."""
    frame, lines = as_frame(data), []
    for name in frame.names:
        column = frame.column(name)
        values = column if column.dtype.kind in "biuf" else pd.Series(pd.factorize(column)[0])
        total = np.nansum(
            values.to_numpy(dtype=float, na_value=np.nan) * np.sqrt(np.arange(1, len(column) + 1))
        )
        lines.append(f"{name}: {len(column)} rows, {total:.9g}")
    return lines


def fingerprint(value: Any) -> str:
    text = _spelt(value, _DEPTH)
    return text if len(text) <= 40 else hashlib.sha256(text.encode()).hexdigest()[:16]


def _spelt(value: Any, depth: int) -> str:
    if hasattr(value, "to_dict") or hasattr(value, "tolist"):
        value = value.to_dict() if hasattr(value, "to_dict") else value.tolist()
    if isinstance(value, Mapping):
        value = list(value.items())
    if isinstance(value, list | tuple | set | frozenset):
        items = [_spelt(item, depth) for item in value]
        return f"[{', '.join(sorted(items) if isinstance(value, set | frozenset) else items)}]"
    if callable(value) or not depth:
        return type(value).__name__
    # The default repr holds an address, which changes from run to run.
    return (
        _spelt(getattr(value, "__dict__", {}), depth - 1)
        if " at 0x" in repr(value)
        else repr(value)
    )
