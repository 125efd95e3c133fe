"""A node's side of `average --live`: an inherited socket, and a report on standard output."""

import asyncio
import json
import os
import socket
import sys
import threading
from pathlib import Path

from hushmean.network.contribution import Contribution
from hushmean.network.join import Party


def serve_launcher(party: Party, own: Contribution, port: int, lifeline: int) -> None:
    """Take part on the bound socket `port`, then write a line of JSON and the averaged row.

    The launcher holds the other end of the pipe `lifeline`. However it ends, so does this node.
    """
    watcher = threading.Thread(target=_outlive_nobody, args=(lifeline,), daemon=True)
    watcher.start()
    listener = socket.socket(fileno=port)
    listener.listen()
    outcome = asyncio.run(party.take_part(own, listener))
    facts = {
        "rounds": outcome.mixing.rounds,
        "numbers": outcome.average.size,
        "bytes_sent": outcome.bytes_sent,
        "began": outcome.began,
        "ended": outcome.ended,
        "peak_bytes": _peak_bytes(),
    }
    sys.stdout.buffer.writelines([json.dumps(facts).encode() + b"\n", outcome.average.tobytes()])
    sys.stdout.buffer.flush()
    # Tearing an interpreter down takes the processor from parties that are still at work.
    os.close(sys.stdout.fileno())
    watcher.join()


def _outlive_nobody(lifeline: int) -> None:
    os.read(lifeline, 1)
    os._exit(0)


def _peak_bytes() -> int:
    # Linux's ru_maxrss starts from the parent's peak, and its VmHWM does not.
    if (status := Path("/proc/self/status")).exists():
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
