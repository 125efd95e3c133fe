"""Under mpiexec, one rank speaks for all."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from itertools import pairwise
from pathlib import Path

from hushmean.errors import HushmeanError


def wants_mpi(arguments: list[str]) -> bool:
    return "--engine=mpi" in arguments or ("--engine", "mpi") in pairwise(arguments)


@contextmanager
def one_voice() -> Iterator[None]:
    """Silence all ranks but the first, and end them all if one fails unforeseen."""
    from hushmean.simulation.mpi.world import World

    world = World()
    try:
        if world.rank == 0:
            yield
        else:
            with Path(os.devnull).open("w") as void, redirect_stdout(void), redirect_stderr(void):
                try:
                    yield
                except HushmeanError:
                    sys.exit(0)  # rank 0 has the same error, and its exit code is mpiexec's
    except HushmeanError:
        raise
    except Exception as error:
        if isinstance(error, MemoryError):
            print(f"error: rank {world.rank} is out of memory: use more ranks", file=sys.stderr)
        else:
            sys.excepthook(type(error), error, error.__traceback__)
        world.comm.Abort(3)  # the other ranks are waiting for this one
