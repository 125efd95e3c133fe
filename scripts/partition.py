"""Run parties in separate network namespaces, through a partition that heals.

Usage, as root on Linux with `ip` and `tcpdump`: python scripts/partition.py

Three parties hang on each of two bridges, which one trunk joins. In mid-run the trunk goes down,
so packets vanish and no connection is told. Once it is back, every party must reach the right
mean, and neither a capture of both bridges nor any log may hold a value. Everything happens
inside namespaces that this script makes and removes.
"""

import random
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import namespaces
from namespaces import DECIMALS, Process, ip, require, wait_until

from hushmean.network.roster.drafting import make_roster
from hushmean.network.roster.keys import keygen
from hushmean.protocol.base import Protocol
from hushmean.protocol.exact import Exact
from hushmean.protocol.paper import OPAC

NAMES = ("a", "b", "c", "d", "e", "f")
PORT, TIMEOUT, OUTAGE = 7400, 24, 12


def build_network(stack: ExitStack) -> None:
    namespaces.make_spaces(stack, ("switch", *NAMES))
    ip("switch", "link add trunk0 type veth peer name trunk1")
    for side in (0, 1):
        ip("switch", f"link add side{side} up type bridge")
        ip("switch", f"link set trunk{side} master side{side} up")
    for at, name in enumerate(NAMES):
        namespaces.plug(name, f"192.0.2.{at + 1}", f"side{at // 3}")


def trial(stack: ExitStack, folder: Path, protocol: Protocol) -> None:
    keys = [keygen(n, f"192.0.2.{at + 1}:{PORT}", dir=folder) for at, n in enumerate(NAMES)]
    make_roster(keys, "ring", protocol=protocol, out=folder / "roster.toml")
    values = {name: round(random.uniform(10, 90), DECIMALS) for name in NAMES}
    capture = namespaces.start_capture(stack, "switch", folder)

    def launch(name: str) -> Process:
        return namespaces.start_node(stack, folder, name, values[name], "--timeout", TIMEOUT)

    # exact is over in milliseconds, so its partition comes while the last party is awaited.
    held_back = NAMES[-1:] * isinstance(protocol, Exact)
    nodes = [launch(name) for name in NAMES if name not in held_back]
    if held_back:
        wait_until(lambda: "waiting for f (" in (folder / "a.log").read_text())
    else:
        wait_until(lambda: namespaces.rounds_done(folder, "a") > 100)
    ip("switch", "link set trunk0 down")
    reached = namespaces.rounds_done(folder, "a")
    print(f"{protocol.name}: partitioned for {OUTAGE} s, in round {reached}", flush=True)
    nodes += map(launch, held_back)
    time.sleep(OUTAGE)
    require(all(node.poll() is None for node in nodes), "a party ended during the partition")
    ip("switch", "link set trunk0 up")
    print(f"{protocol.name}: healed, and {namespaces.require_means(folder, nodes, values)}")
    print(f"{protocol.name}: {namespaces.require_secrecy(folder, capture, values.values())}")


def main() -> None:
    namespaces.require_root()
    for protocol in (OPAC(range=(0, 100), rounds=2000), Exact(range=(0, 100), decimals=DECIMALS)):
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            build_network(stack)
            trial(stack, folder, protocol)


if __name__ == "__main__":
    main()
