"""The transcript file: exactly what an eavesdropper hears."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hushmean.errors import InputError
from hushmean.files.storage.atomic import atomic_write
from hushmean.files.storage.binary import read_arrays
from hushmean.files.storage.text import read_bytes, shown
from hushmean.types import Floats

VERSION = 1
MOST_TRANSCRIPT_BYTES = 4 << 30
_ROOM_FOR_HEADERS = 4096


@dataclass(frozen=True, eq=False)
class Transcript:
    """`broadcast[k, i, c]` is what `nodes[i]` sent for column `c` in round `k`."""

    nodes: Sequence[str]
    broadcast: Floats


def write_transcript(path: str | os.PathLike[str], nodes: Sequence[str], broadcast: Floats) -> None:
    """Save `broadcast` (rounds × nodes × columns) as a `.npz` file that NumPy alone can open."""
    names, broadcast = np.array(list(nodes), np.str_), np.asarray(broadcast, np.float64)
    _require_shape(broadcast, len(names), shown(path))
    if broadcast.nbytes + names.nbytes + _ROOM_FOR_HEADERS > MOST_TRANSCRIPT_BYTES:
        raise InputError(
            f"the transcript is larger than the limit of {MOST_TRANSCRIPT_BYTES:,} bytes"
        )
    with atomic_write(path) as file:
        np.savez(file, version=np.int64(VERSION), nodes=names, broadcast=broadcast)


def read_transcript(path: str | os.PathLike[str]) -> Transcript:
    """Open a file that `write_transcript` wrote."""
    source = shown(path)
    arrays = read_arrays(read_bytes(path, MOST_TRANSCRIPT_BYTES), source, MOST_TRANSCRIPT_BYTES)
    for key, kinds, axes in (("version", "iu", 0), ("nodes", "U", 1), ("broadcast", "f", 3)):
        if key not in arrays or arrays[key].dtype.kind not in kinds or arrays[key].ndim != axes:
            raise InputError(f"{source} is not a transcript: it has no valid `{key}`")
        if key == "version" and arrays[key] != VERSION:
            raise InputError(
                f"{source} is a version {arrays[key]} transcript, and this hushmean reads "
                f"version {VERSION}; upgrade it"
            )
    _require_shape(arrays["broadcast"], len(arrays["nodes"]), source)
    return Transcript(arrays["nodes"].tolist(), np.asarray(arrays["broadcast"], np.float64))


def _require_shape(broadcast: Floats, nodes: int, source: str) -> None:
    if broadcast.ndim != 3 or broadcast.shape[1] != nodes:
        raise InputError(
            f"{source}: expected broadcasts of rounds × {nodes:,} nodes × columns, "
            f"got shape {broadcast.shape}"
        )
