"""The whole state of a run at one time, and its file."""

from __future__ import annotations

import io
import json
import os
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from holdloop.blocks.parameters import Array
from holdloop.diagrams.documents import written
from holdloop.diagrams.files import replacing
from holdloop.errors import DiagramError

FORMAT, VERSION = "holdloop snapshot", 1
_GROUPS = ("values", "history", "solver_state")


@dataclass(frozen=True, eq=False)
class Snapshot:
    """What `Simulator.snapshot` returns and `Simulator.restore` takes.

    In a simulator of the same diagram and options, the run goes on bit for bit. With other
    options, or in a later version of Holdloop, it goes on from the same states.
    """

    seed: int
    params: dict[str, Any]
    progress: dict[str, float] = field(repr=False)
    values: dict[str, Array] = field(repr=False)
    history: dict[str, Array] = field(repr=False)
    signature: str = field(repr=False)
    solver_state: dict[str, Array] = field(repr=False)

    @property
    def time(self) -> float:
        return self.progress["t"]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as a NumPy archive, which holds no pickles."""
        head: dict[str, Any] = {"format": FORMAT, "version": VERSION, "seed": self.seed}
        head |= {"progress": self.progress, "signature": self.signature, "params": {}}
        for address, value in self.params.items():
            try:
                head["params"][address] = written(value, Path(path).resolve().parent)
            except DiagramError as error:
                raise DiagramError(f"Cannot save {path}: {address!r} {error}") from None
        head |= {group: list(getattr(self, group)) for group in _GROUPS}
        arrays = [array for group in _GROUPS for array in getattr(self, group).values()]
        with replacing(path) as file:
            np.savez(file, *arrays, head=json.dumps(head))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Snapshot:
        try:
            with np.load(io.BytesIO(Path(path).read_bytes())) as archive:
                head = json.loads(str(archive["head"]))
                if head["format"] != FORMAT:
                    raise ValueError
                if head["version"] > VERSION:
                    raise DiagramError(
                        f"{path} has the format version {head['version']}, and this Holdloop "
                        f"reads up to {VERSION}. Upgrade Holdloop."
                    )
                arrays = (archive[f"arr_{n}"].astype(float) for n in range(len(archive) - 1))
                groups = [dict(zip(head[group], arrays, strict=False)) for group in _GROUPS]
                leading = (head["seed"], head["params"], head["progress"])
                return cls(*leading, groups[0], groups[1], head["signature"], groups[2])
        except OSError as error:
            raise DiagramError(f"Cannot read {path}: {error.strerror}.") from None
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
            raise DiagramError(f"{path} is not a Holdloop snapshot, or is damaged.") from None
