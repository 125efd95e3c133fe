"""Run parties that refuse all incoming connections, through a relay and a proxy.

Usage, as root on Linux with `ip`, `iptables` and `tcpdump`: python scripts/firewalls.py

Five parties with no address sit in network namespaces whose firewalls drop every connection that
comes in. The last can reach nothing but an HTTP proxy, which wants a password. All must get the
right mean: when all is well, when the relay is killed in mid-run and restarted, and when the first
of two relays is down. Neither a capture at the relay nor any log may hold a value.
"""

import random
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import namespaces
from namespaces import DECIMALS, HUSHMEAN, Process, inside, require, wait_until

NAMES = ("a", "b", "c", "d", "e")
HOSTS = {space: f"192.0.2.{at}" for at, space in enumerate((*NAMES, "relay", "proxy", "dead"), 1)}
RELAY, DEAD, PROXY = f"{HOSTS['relay']}:443", f"{HOSTS['dead']}:443", f"{HOSTS['proxy']}:3128"
PROXY_PROGRAM = Path(__file__).parents[1] / "tests" / "network" / "transport" / "connect_proxy.py"
TIMEOUT, OUTAGE = 60, 3

EXACT = f"--protocol exact --decimals {DECIMALS} --resist 2"
STORIES = {
    "all is well": (f"{EXACT} --relay {RELAY}", False),
    "the relay is killed": (f"--graph ring --resist 2 --rounds 1500 --relay {RELAY}", True),
    "the first relay is down": (f"{EXACT} --relay {DEAD} --relay {RELAY}", False),
}


def iptables(space: str, rule: str) -> None:
    subprocess.run(inside(space, "iptables", *rule.split()), check=True)


def build_network(stack: ExitStack) -> None:
    namespaces.make_spaces(stack, ("switch", *HOSTS))
    namespaces.ip("switch", "link add lan up type bridge")
    for space, host in HOSTS.items():
        namespaces.plug(space, host, "lan")
    for space in (*NAMES, "dead"):
        iptables(space, "-A INPUT -p tcp --syn -j DROP")
    iptables(NAMES[-1], f"-A OUTPUT ! -d {HOSTS['proxy']} -j DROP")


def connects(space: str, address: str) -> bool:
    code = f"import socket; socket.create_connection({address.split(':')}, 1)"
    return not subprocess.run(
        inside(space, sys.executable, "-c", code), capture_output=True
    ).returncode


def start_relay(stack: ExitStack, space: str, log: Path) -> Process:
    relay = namespaces.start(
        stack, space, log, *HUSHMEAN, "relay", "--listen", f"{HOSTS[space]}:443"
    )
    wait_until(lambda: "relaying on" in log.read_text())
    return relay


def check_firewalls(stack: ExitStack, folder: Path) -> None:
    """A firewall that let everything through would make the trials prove nothing."""
    for space in ("relay", "a"):
        start_relay(stack, space, folder / f"{space}.log")
    require(connects("b", RELAY), "a party cannot dial out")
    require(not connects("b", f"{HOSTS['a']}:443"), "a party can be dialled")
    require(not connects(NAMES[-1], RELAY), "the last party does not need its proxy")
    print("the firewalls hold", flush=True)


def trial(stack: ExitStack, folder: Path, story: str) -> None:
    terms, kills = STORIES[story]
    roster = f"roster *.card --range 0 100 --out roster.toml {terms}"
    for command in (*(f"keygen {name}" for name in NAMES), roster):
        subprocess.run([*HUSHMEAN, *command.split()], cwd=folder, check=True, capture_output=True)
    values = {name: round(random.uniform(10, 90), DECIMALS) for name in NAMES}
    (password := folder / "password").write_text("made up\n")
    capture = namespaces.start_capture(stack, "relay", folder)
    relay = start_relay(stack, "relay", folder / "relay.log")
    proxy = [sys.executable, PROXY_PROGRAM, PROXY, "guest:made up", RELAY, DEAD]
    namespaces.start(stack, "proxy", folder / "proxy.log", *proxy)

    through_proxy = ["--proxy", f"http://guest@{PROXY}", "--proxy-password-file", password]
    nodes = []
    for name, value in values.items():
        flags = ["--timeout", TIMEOUT, *through_proxy * (name == NAMES[-1])]
        nodes.append(namespaces.start_node(stack, folder, name, value, *flags))
    if kills:
        wait_until(lambda: namespaces.rounds_done(folder, "a") > 100)
        relay.kill()
        time.sleep(OUTAGE)
        require(all(node.poll() is None for node in nodes), "a party ended with no relay")
        print(f"{story}: for {OUTAGE} s, in round {namespaces.rounds_done(folder, 'a')}")
        start_relay(stack, "relay", folder / "relay-again.log")
    print(f"{story}: {namespaces.require_means(folder, nodes, values)}")
    print(f"{story}: {namespaces.require_secrecy(folder, capture, values.values())}", flush=True)


def main() -> None:
    namespaces.require_root()
    with ExitStack() as network:
        build_network(network)
        for story in (None, *STORIES):
            with ExitStack() as stack:
                folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
                if story is None:
                    check_firewalls(stack, folder)
                else:
                    trial(stack, folder, story)


if __name__ == "__main__":
    main()
