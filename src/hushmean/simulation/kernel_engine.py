"""The kernel engine: Metropolis rounds on all cores, over nodes reordered for locality."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numba
import numpy as np

from hushmean.protocol.base import GPAC
from hushmean.protocol.consensus import Course
from hushmean.protocol.draws import LANES, SeededDraws, stream_offset
from hushmean.protocol.mixing import Step
from hushmean.protocol.noise import Uniform, uniform_reach
from hushmean.protocol.secrets import Fade, Secrets
from hushmean.simulation import kernel
from hushmean.simulation.engine import Rounds
from hushmean.topology.graph import Graph
from hushmean.topology.spectrum import Spectrum
from hushmean.topology.weights import metropolis_weights
from hushmean.types import Floats, Indices

# Within a window this small, rows go in order of degree, so that loop ends are predictable.
_WINDOW = 256
# Less work than this, in entries × columns, is done before another thread would have woken.
_WORK_PER_THREAD = 200_000


class KernelEngine:
    """Holds the graph renumbered: row r is node `order[r]`, and node i is row `place[i]`."""

    def __init__(self, graph: Graph, threads: int | None = None) -> None:
        self._threads = threads or numba.config.NUMBA_NUM_THREADS
        self._pool = ThreadPoolExecutor(self._threads)
        rows = np.arange(graph.node_count)
        nearby = kernel.breadth_first(graph.indptr, graph.indices)
        by_degree = np.argsort((rows // _WINDOW) << 32 | graph.degrees[nearby], kind="stable")
        self.order = nearby[by_degree]
        self.place = np.empty_like(self.order)
        self.place[self.order] = rows

        present = np.bincount(graph.degrees) > 0
        degrees = np.flatnonzero(present)
        codes = np.cumsum(present, dtype=np.int32)[graph.degrees] - 1
        self.matrix: kernel.Matrix = (
            np.r_[0, np.cumsum(graph.degrees[self.order])].astype(np.uint64),
            np.empty(len(graph.indices), np.uint32),
            np.empty(len(graph.indices), np.min_scalar_type(len(degrees))),
            metropolis_weights(degrees, degrees),
        )
        self._stretches: dict[int, list[tuple[int, int]]] = {}
        old, nodes = (graph.indptr, graph.indices), np.column_stack([self.place, codes])
        self._share(kernel.renumber, 1, old, self.order, nodes, self.matrix)

    def multiply(self, vector: Floats) -> Floats:
        """W times a vector in the engine's own order, which has the same spectrum."""
        product = np.empty((len(vector), 1))
        self.run((vector[:, None], product, product), Step(), None)
        return product[:, 0]

    def start(
        self, values: Floats, protocol: GPAC, secrets: Secrets, spectrum: Spectrum | None
    ) -> Rounds:
        return _KernelRounds(self, values, protocol, secrets, spectrum)

    def run(
        self, vectors: kernel.Vectors, step: Step, fading: kernel.Fading | None
    ) -> tuple[Floats, Floats]:
        """One fused round; gives each column's least and greatest state."""
        columns = vectors[0].shape[1]
        nothing = np.empty((0, columns), np.uint64)
        keys, *rest = fading or (nothing, nothing.ravel(), nothing, np.empty(0))
        loop, arrays = kernel.batch_round, (*vectors, keys)
        if columns == 1:
            loop, arrays = kernel.scalar_round, tuple(array.ravel() for array in arrays)  # type: ignore[assignment]
        found = self._share(
            loop, columns, self.matrix, arrays[:3], step.gain, step.momentum, (arrays[3], *rest)
        )
        extremes = np.reshape(found, (-1, 2, columns))
        return extremes[:, 0].min(axis=0), extremes[:, 1].max(axis=0)

    def _share(self, loop: Callable[..., Any], columns: int, *arguments: Any) -> list[Any]:
        """Run a loop over all rows, in stretches of equal work."""
        if columns not in self._stretches:
            indptr = self.matrix[0]
            parts = min(self._threads, 1 + int(indptr[-1]) * columns // _WORK_PER_THREAD)
            ends = np.searchsorted(indptr, np.linspace(0, indptr[-1], parts + 1))
            self._stretches[columns] = list(pairwise(ends.tolist()))
        own, *others = self._stretches[columns]
        pending = [self._pool.submit(loop, *rows, *arguments) for rows in others]
        return [loop(*own, *arguments), *(future.result() for future in pending)]


def _taken(rows: Floats, which: Indices) -> Floats:
    return np.ascontiguousarray(rows[which], np.float64)


class _KernelRounds(Course):
    """`Consensus` in the engine's order. Schedules and callers still see the graph's own."""

    def __init__(
        self,
        engine: KernelEngine,
        values: Floats,
        protocol: GPAC,
        secrets: Secrets,
        spectrum: Spectrum | None,
    ) -> None:
        super().__init__(values.shape, protocol, secrets, spectrum)
        self._engine = engine
        state = secrets.calibration.start(values)
        self._message = self._reordered(self._first_message(state))
        self._earlier = self._message.copy()
        self._state = self._noiseless = self._reordered(state)
        assert isinstance(secrets.draws, SeededDraws)
        self._keys = secrets.draws.keys[engine.order] if secrets.law == Uniform() else None

    @property
    def state(self) -> Floats:
        return _taken(self._state, self._engine.place)

    @property
    def message(self) -> Floats:
        return _taken(self._message, self._engine.place)

    def advance(self) -> tuple[Floats, Floats]:
        step, term = self._next_round()
        fading = self._fading(term) if isinstance(term, Fade) else None
        extremes = self._engine.run((self._message, self._earlier, self._noiseless), step, fading)
        self._message, self._earlier = self._earlier, self._message
        self._state = self._message if term is None else self._noiseless
        if term is not None and fading is None:
            self._noiseless[:] = self._message
            self._message += self._reordered(self._numbers(term))
        return extremes

    def silent(self) -> bool:
        return bool((self._state == self._message).all())

    def _reordered(self, rows: Floats) -> Floats:
        return _taken(rows, self._engine.order)

    def _fading(self, fade: Fade) -> kernel.Fading | None:
        """What the kernel needs to draw this term itself, as it can for uniform noise."""
        if self._keys is None:
            return None
        calibration, columns = self._secrets.calibration, self._shape[1]
        grid = np.broadcast_to(calibration.grid, columns).copy()
        reaches = uniform_reach(np.outer([fade.now, fade.before], calibration.sigma), grid)
        offsets = np.array([stream_offset(LANES * k) for k in (fade.round, fade.round - 1)])
        return self._keys, offsets, reaches.astype(np.uint64), grid
