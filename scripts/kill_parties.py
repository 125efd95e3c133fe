"""Run real parties under --survive F on loopback, and send F of them SIGKILL at random moments.

Usage: python scripts/kill_parties.py [--parties 30] [--survive 10] [--runs 20] [--timeout 10]

Each party is `hushmean node` in a process of its own, forked to spare the imports. Most stages of
a run last milliseconds, so each victim draws a stage, and dies a random time after reaching it.
Exits 1 unless all survivors are counted, print the same members, and print their exact mean.
"""

import argparse
import json
import multiprocessing
import os
import random
import signal
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import closing
from fractions import Fraction
from importlib import import_module
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # a process with threads must not fork
sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from network.parties import Parties
from network.stages import Stage, watching

from hushmean.cli.main import main as hushmean
from hushmean.protocol.exact import Exact

FORK = multiprocessing.get_context("fork")
MOST_TIMEOUTS = 40
WHERE = {
    Stage.STARTING: "before its exchange",
    Stage.EXCHANGING: "within its exchange",
    Stage.AGREEING: "holding the sealed total",
    Stage.OPENING: "knowing the decision",
    Stage.FINISHED: "holding the result",
}


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def be_party(arguments, log, reached, fate):
    """`fate` is a stage and the seconds to live after it. `reached` is shared with the parent."""
    for stream, suffix in ((1, ".out"), (2, ".log")):
        os.dup2(os.open(log.with_suffix(suffix), os.O_WRONLY | os.O_CREAT), stream)
    fuse = fate and threading.Timer(fate[1], die)

    def see(_, stage):
        reached.value = stage
        if fuse and stage >= fate[0] and fuse.ident is None:
            fuse.start()

    see(None, Stage.STARTING)
    try:
        with watching(see):
            hushmean(arguments)
    finally:
        if fate:
            die()


def draw_fates(rng, names, losses):
    """An early death dooms an attempt and hides the later ones, so some runs have none."""
    stages = list(Stage)[rng.choice([0, 0, 1, 2]) : Stage.FINISHED]
    victims = rng.sample(names, losses)
    if names[0] not in victims and rng.random() < 0.5:  # the first root, and a sealer
        victims[0] = names[0]
    return {name: (rng.choice(stages), 10 ** rng.uniform(-4, -0.5)) for name in victims}


def faults_in(parties, values, codes, victims):
    printed = {}
    for name, code in codes.items():
        if code != (-signal.SIGKILL if name in victims else 0):
            yield f"{name} ended with {code}: {(parties.folder / f'{name}.log').read_text()[-600:]}"
        if (text := (parties.folder / f"{name}.out").read_text()).endswith("}\n") or code == 0:
            printed[name] = json.loads(text)
    if len(lists := {tuple(result["members"]) for result in printed.values()}) != 1:
        yield f"the parties printed {len(lists)} lists of members"
    for name, result in printed.items():
        members = result["members"]
        mean = float(Fraction(sum(values[member] for member in members), len(members)))
        if name not in members or result["mean"]["value"] != mean:
            yield f"{name} printed {result}, and the mean is {mean}"


def trial(parties, rng, options, fell):
    names = [f"p{at:02}" for at in range(options.parties)]
    parties.agree(names, protocol=Exact(range=(0, 10**6), decimals=0), survive=options.survive)
    values = {name: rng.randint(0, 10**6) for name in names}
    fates, nodes = draw_fates(rng, names, options.survive), {}
    reached = {name: FORK.RawValue("b") for name in names}
    began = time.monotonic()
    try:
        for name in rng.sample(names, len(names)):
            words = parties.arguments(name, values[name], "--json", "--timeout", options.timeout)
            work = words, parties.folder / name, reached[name], fates.get(name)
            nodes[name] = FORK.Process(target=be_party, args=work)
            nodes[name].start()
        for node in nodes.values():
            node.join(max(began + MOST_TIMEOUTS * options.timeout - time.monotonic(), 0))
        codes = {name: node.exitcode for name, node in nodes.items()}
    finally:
        for node in nodes.values():
            node.kill()
    fell.update(Stage(reached[name].value) for name in fates)
    if faults := list(faults_in(parties, values, codes, fates)):
        return False, "\n  ".join(["FAILED", *faults])
    survivor = parties.folder / f"{next(name for name in names if name not in fates)}.out"
    counted = len(json.loads(survivor.read_text())["members"])
    return True, f"right, with {counted} members, in {time.monotonic() - began:.0f} s"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for flag, default in {"parties": 30, "survive": 10, "runs": 20, "seed": 0}.items():
        parser.add_argument(f"--{flag}", type=int, default=default)
    parser.add_argument("--timeout", type=float, default=10)
    options, fell, right = parser.parse_args(), Counter(), 0
    for module in ("cli.party", "network.transport.notary"):
        import_module(f"hushmean.{module}")
    import_module("Cryptodome.Protocol.SecretSharing")
    for seed in range(options.seed, options.seed + options.runs):
        with tempfile.TemporaryDirectory() as folder, closing(Parties(Path(folder))) as parties:
            passed, said = trial(parties, random.Random(seed), options, fell)
        right += passed
        print(f"run {seed}: {said}", flush=True)
    for stage, words in WHERE.items():
        print(f"{fell[stage]:>5,}  killed {words}")
    print(f"{right} of {options.runs} runs ended right at every survivor")
    return right < options.runs


if __name__ == "__main__":
    sys.exit(main())
