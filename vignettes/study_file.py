"""Read a study's CSV or Stata file, however it was saved, without guessing at its numbers."""

import codecs
import csv
import io
from pathlib import Path
from typing import Any

import pandas as pd

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_MISSING = {"", ".", "na", "n/a", "#n/a", "nan", "null"}


def read_study(
    path: Path,
    columns: dict[str, str],
    *,
    labels: tuple[str, ...] = ("center",),
    encoding: str | None = None,
    decimal: str = ".",
    missing: tuple[str, ...] = (),
) -> pd.DataFrame:
    """The file's columns under our names. ``columns`` maps each of ours to the file's.

    Only the columns in ``labels`` may mix numbers and text, as identifiers do.
    """
    wanted = {_key(name): name for name in columns.values()}
    if path.suffix.lower() == ".dta":
        # Value labels would turn 0/1 codes into text.
        table = pd.read_stata(path, convert_categoricals=False)
    else:
        table = _read_text(_decode(path.read_bytes(), encoding), set(wanted))
    found = [_key(name) for name in table.columns]
    for key, name in wanted.items():
        if found.count(key) != 1:
            raise ValueError(
                f"The file has {found.count(key)} columns named {name!r}, not one. Its columns are "
                f"{', '.join(map(str, table.columns))}. Name yours with --columns."
            )
    study = pd.DataFrame()
    for ours, theirs in columns.items():
        column = table.iloc[:, found.index(_key(theirs))]
        study[ours] = _typed(column, decimal, missing, may_mix=ours in labels)
        if study[ours].isna().all():
            raise ValueError(f"The column {theirs!r} has no values.")
    return study


def _key(name: object) -> str:
    return " ".join(str(name).replace("_", " ").split()).casefold()


def _decode(content: bytes, encoding: str | None) -> str:
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    try:
        text = content.decode(marked or encoding or "utf-8").lstrip("\ufeff").rstrip("\x1a")
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise ValueError(
            f"The file is not {encoding or 'UTF-8'} text. Save it as CSV or Stata (.dta), or give "
            "its encoding with --encoding, such as cp1252."
        )
    return text


def _read_text(text: str, wanted: set[str]) -> pd.DataFrame:
    """The separator and the header row are those under which most wanted names appear."""
    lines = io.StringIO(text, newline=None).readlines()
    if not lines:
        raise ValueError("The file is empty.")

    def split(some: list[str], separator: str) -> Any:
        return csv.reader(some, delimiter=separator, skipinitialspace=separator != "\t")

    def fit(choice: tuple[int, str]) -> tuple[int, int]:
        cells = next(split([lines[choice[0]]], choice[1]))
        return len(wanted.intersection(map(_key, cells))), len(cells)

    start, separator = max(((i, s) for i in range(min(len(lines), 30)) for s in ",;\t|"), key=fit)
    reader = split(lines[start:], separator)
    header, rows = next(reader), []
    while header and not header[-1].strip():
        header.pop()
    for cells in reader:
        if not "".join(cells).strip() or cells[: len(header)] == header:
            continue
        if len(cells) < len(header) or "".join(cells[len(header) :]).strip():
            raise ValueError(
                f"Line {start + reader.line_num} has {len(cells)} fields, but the header has "
                f"{len(header)}. Mend or remove that line."
            )
        rows.append(cells[: len(header)])
    return pd.DataFrame(rows, columns=header, dtype=object)


def _typed(column: pd.Series, decimal: str, missing: tuple[str, ...], may_mix: bool) -> pd.Series:
    """Numbers if every value is a number or a boolean, and otherwise text."""
    if column.dtype.kind in "biuf":
        return column.mask(column.isin(pd.to_numeric(list(missing), errors="coerce")))
    text = column.map(lambda cell: " ".join(str(cell).split())).astype(object)
    lower = text.str.casefold()
    present = ~lower.isin(_MISSING.union(map(_key, missing)))
    if lower[present].isin(["true", "false"]).all():
        return lower.map({"true": 1, "false": 0})
    written = text.str.replace("\u2212", "-")
    if decimal != ".":
        # A point is then no part of a number, and must not be read as a decimal one.
        written = written.str.replace(".", "?").str.replace(decimal, ".")
    numbers = pd.to_numeric(written.where(present), errors="coerce")
    unreadable = text[present & numbers.isna()]
    if unreadable.empty:
        return _typed(numbers, decimal, missing, may_mix)
    if not may_mix and text[present].str.fullmatch(r"[-+(]?[\d.,]+[-)]?").mean() > 0.5:
        raise ValueError(
            f"The column {column.name!r} is mostly numbers, but data row {unreadable.index[0] + 1} "
            f"holds {unreadable.iloc[0]!r}. Mend it, or see --decimal and --missing."
        )
    return text.where(present)
