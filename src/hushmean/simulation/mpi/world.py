"""The ranks as a group: sums over all of them, and errors that end all of them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hushmean.errors import HushmeanError, InputError, UnfinishedError
from hushmean.types import Floats, Indices


class World:
    """MPI_COMM_WORLD. Only buffers travel: mpi4py's lower-case calls would pickle."""

    def __init__(self) -> None:
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError) as error:
            raise InputError(
                '--engine mpi needs mpi4py and an MPI: run pip install ".[mpi]" in the clone'
            ) from error
        self.mpi: Any = MPI
        self.comm: Any = MPI.COMM_WORLD
        self.rank: int = self.comm.rank
        self.size: int = self.comm.size

    def boundaries(self, node_count: int) -> Indices:
        """Rank r holds the nodes from entry r up to entry r + 1."""
        return np.arange(self.size + 1) * node_count // self.size

    def sum(self, numbers: Any) -> NDArray[Any]:
        return self._reduce(numbers, self.mpi.SUM)

    def max(self, numbers: Any) -> NDArray[Any]:
        return self._reduce(numbers, self.mpi.MAX)

    def extremes(self, least: Floats, greatest: Floats) -> tuple[Floats, Floats]:
        both = self.max([-least, greatest])
        return -both[0], both[1]

    def _reduce(self, numbers: Any, operation: Any) -> NDArray[Any]:
        result = np.array(numbers, order="C")
        self.comm.Allreduce(self.mpi.IN_PLACE, result, operation)
        return result

    def broadcast(self, array: NDArray[Any], root: int = 0) -> NDArray[Any]:
        """The root's flat array, on every rank. The others pass any array of the same type."""
        length = int(self.sum(array.size * (self.rank == root)))
        result = array.flatten() if self.rank == root else np.empty(length, array.dtype)
        self.comm.Bcast(result, root)
        return result

    def gather(self, array: NDArray[Any]) -> NDArray[Any]:
        """All ranks' flat arrays, joined, on rank 0; an empty one elsewhere."""
        counts = self.sum(array.size * (np.arange(self.size) == self.rank))
        joined = np.empty(counts.sum() * (self.rank == 0), array.dtype)
        self.comm.Gatherv(np.ascontiguousarray(array), (joined, counts))
        return joined

    def scatter(self, array: NDArray[Any], ends: Indices) -> NDArray[Any]:
        """This rank's stretch of rank 0's flat array, cut at `ends`."""
        counts = np.diff(ends)
        mine = np.empty(counts[self.rank], array.dtype)
        self.comm.Scatterv((np.ascontiguousarray(array), counts) if self.rank == 0 else None, mine)
        return mine

    @contextmanager
    def together(self) -> Iterator[None]:
        """If the body fails on any rank, raise the first such error on all of them.

        The body must make no collective call, or a failed rank would leave the others waiting.
        """
        failure: HushmeanError | None = None
        try:
            yield
        except HushmeanError as error:
            failure = error
        first = self.size - int(self.max(0 if failure is None else self.size - self.rank))
        if first < self.size:
            text = "UI"[isinstance(failure, InputError)] + str(failure)
            sent = np.frombuffer(text.encode(errors="replace"), np.uint8)
            text = self.broadcast(sent, first).tobytes().decode()
            raise (InputError if text[0] == "I" else UnfinishedError)(text[1:])
