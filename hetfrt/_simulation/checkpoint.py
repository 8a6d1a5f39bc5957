"""The file in which a simulation keeps its decisions, so that it can resume."""

import json
import os
from collections.abc import Callable
from typing import Any

from hetfrt._report.storage import regular_file, write_atomically

FORMAT_VERSION = 2
#: Version 1 did not record the caller's variables, so this many of its replications are run again.
_REPLAYED = 100


class Checkpoint:
    """``identity`` says which simulation this is. A file of another one is never mixed in."""

    def __init__(self, path: str | os.PathLike[str], identity: dict[str, Any]) -> None:
        self._path, self._identity = regular_file(path), identity

    def read(self, replicate: Callable[[range], list[str]]) -> list[str]:
        """For each finished replication, a 0 or 1 for each test."""
        if not self._path.exists():
            return []
        name = f"The checkpoint {os.fspath(self._path)!r}"
        try:
            document = json.loads(self._path.read_bytes())
            newer = document["hetfrt_checkpoint"] > FORMAT_VERSION
            is_unchecked = document["hetfrt_checkpoint"] == 1
            if is_unchecked:
                document["variables"] = self._identity["variables"]
            if not newer:
                changed = [key for key, value in self._identity.items() if document[key] != value]
                decisions = document["decisions"].split()
                if any(len(row) != len(document["tests"]) or row.strip("01") for row in decisions):
                    raise ValueError("its decisions are malformed")
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise ValueError(
                f"{name} is damaged, or is another kind of file. Remove it or name another."
            ) from error
        if newer:
            raise ValueError(f"{name} comes from a newer hetfrt. Upgrade hetfrt to resume it.")
        if is_unchecked and self._identity["variables"] and not changed:
            first = decisions[:_REPLAYED]
            changed = ["variables"] * (replicate(range(len(first))) != first)
        if changed:
            raise ValueError(
                f"{name} belongs to another simulation: it differs in {', '.join(changed)}. "
                "Remove it or name another file."
            )
        return decisions

    def write(self, decisions: list[str]) -> None:
        document = {
            "hetfrt_checkpoint": FORMAT_VERSION,
            **self._identity,
            "decisions": " ".join(decisions),
        }
        write_atomically(self._path, json.dumps(document, indent=1).encode())
