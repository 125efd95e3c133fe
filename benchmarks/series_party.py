"""One party of a series, under hushmean, gloo or MPyC: `series_party.py SETTINGS`, in JSON.

It answers each line of its input, which is a method of `Party` and its arguments, with one line.
"""

import asyncio
import functools
import json
import os
import resource
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

DECIMALS = 7
_STRETCH = 1 << 20
_LOOPBACK = "lo0" if sys.platform == "darwin" else "lo"

Steps = Callable[[np.ndarray], list[Any]]
"""Averages each row in a step of its own."""


def values(party: int, steps: int, numbers: int) -> np.ndarray:
    rows = np.random.default_rng(party).random((steps, numbers), np.float32)
    rows *= 2
    rows -= 1
    return rows


@contextmanager
def hushmean(me: int, **options: Any) -> Iterator[Steps]:
    import hushmean as hm

    with hm.connect_blocking("roster.toml", f"p{me}.key", run="bench", **options) as group:
        yield lambda rows: [group.average(row).mean for row in rows]


@contextmanager
def gloo(me: int, parties: int, interface: str = _LOOPBACK) -> Iterator[Steps]:
    os.environ["GLOO_SOCKET_IFNAME"] = interface
    import torch
    import torch.distributed as dist

    def average(row: np.ndarray) -> np.ndarray:
        dist.all_reduce(tensor := torch.from_numpy(row))
        return tensor.div_(parties).numpy()

    torch.set_num_threads(1)
    # They meet through a file, since a TCP store would listen on every interface.
    dist.init_process_group("gloo", Path("store").resolve().as_uri(), rank=me, world_size=parties)
    yield lambda rows: list(map(average, rows))
    dist.destroy_process_group()


@contextmanager
def mpyc(me: int, ports: list[int], tls: bool = False) -> Iterator[Steps]:
    sys.argv[1:] = ["--no-prss", "--no-log", f"-I{me}", *(f"-P127.0.0.1:{p}" for p in ports)]
    if tls:
        sys.argv.append("--ssl")
    from mpyc.runtime import mpc

    scale = 10**DECIMALS
    secint = mpc.SecInt((len(ports) * scale).bit_length() + 1)

    async def start() -> None:
        loop = asyncio.get_running_loop()
        # MPyC would listen on every interface.
        loop.create_server = functools.partial(loop.create_server, host="127.0.0.1")
        await mpc.start()

    async def steps(rows: np.ndarray) -> list[float]:
        means = []
        for row in rows:
            total = mpc.sum(mpc.input(secint(round(row.item() * scale))))
            means.append(await mpc.output(total) / scale / len(ports))
        await asyncio.sleep(0)  # so that the last share leaves
        return means

    mpc.run(start())
    yield lambda rows: mpc.run(steps(rows))
    mpc.run(mpc.shutdown())


class Party:
    def __init__(self, me: int, steps: Steps) -> None:
        self._me, self._steps = me, steps

    def load(self, steps: int, numbers: int, sign: int) -> None:
        self._rows = self._means = None
        self._rows, self._sign = values(self._me, steps, numbers), sign
        self._rows *= sign

    def run(self) -> dict[str, float]:
        began, processor = time.time(), time.process_time()
        self._means = self._steps(self._rows)
        return {"began": began, "ended": time.time(), "cpu": time.process_time() - processor}

    def error(self, truth: str) -> float:
        """The most that a mean is off, from a file of float64 that is read a stretch at a time."""
        errors = []
        with Path(truth).open("rb") as file:
            for mean in map(np.ravel, self._means):
                for part in np.split(mean, range(_STRETCH, len(mean), _STRETCH)):
                    true = np.frombuffer(file.read(8 * len(part)))
                    errors.append(np.abs(self._sign * part - true).max())
            assert not file.read(1)
        return float(np.max(errors))

    def peak_bytes(self) -> int:
        if sys.platform == "linux":  # where getrusage counts the parent's peak too
            return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def main(kind: str, me: int, **options: Any) -> None:
    with {"hushmean": hushmean, "gloo": gloo, "MPyC": mpyc}[kind](me, **options) as steps:
        party = Party(me, steps)
        print("null", flush=True)
        for method, *arguments in map(json.loads, sys.stdin):
            print(json.dumps(getattr(party, method)(*arguments)), flush=True)


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
