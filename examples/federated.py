"""Train a logistic regression by federated averaging over real nodes, with no server.

Four parties hold made-up rows. In each step every party improves the model on its own rows, and
the parties then average their models over TLS, so that nobody sees another's. Here they share one
process and talk over loopback; on four machines, each would run `train` with its own key.
"""

import asyncio
import socket
import tempfile
from contextlib import ExitStack

import numpy as np

import hushmean as hm

ROWS = {"north": 120, "south": 30, "east": 200, "west": 50}
TRUE_WEIGHTS = np.array([1.5, -2.0, 0.5])
STEPS, RATE = 25, 2.0


def made_up_rows(count, rng):
    features = rng.normal(rng.normal(0, 0.5), 1, (count, len(TRUE_WEIGHTS)))
    return features, features @ TRUE_WEIGHTS + 0.3 > rng.logistic(size=count)


def first_model():
    return {"weights": np.zeros(len(TRUE_WEIGHTS)), "bias": 0.0}


def improved(model, features, labels):
    """One step of gradient descent."""
    misses = 1 / (1 + np.exp(-features @ model["weights"] - model["bias"])) - labels
    return {
        "weights": model["weights"] - RATE * misses @ features / len(labels),
        "bias": model["bias"] - RATE * misses.mean(),
    }


async def train(roster, key, features, labels):
    """One party's whole part. Models are weighted by their rows, whose number stays private too."""
    model = first_model()
    async with hm.connect(roster, key, run="training") as group:
        for _ in range(STEPS):
            result = await group.average(improved(model, features, labels), weight=len(labels))
            model = result.mean
    return model


def free_addresses(count):
    with ExitStack() as held:
        sockets = [held.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [f"127.0.0.1:{each.getsockname()[1]}" for each in sockets]


async def main():
    rng = np.random.default_rng(0)
    tables = [made_up_rows(count, rng) for count in ROWS.values()]
    with tempfile.TemporaryDirectory() as folder:
        places = zip(ROWS, free_addresses(len(ROWS)), strict=True)
        keys = [hm.keygen(name, address, dir=folder) for name, address in places]
        roster = hm.make_roster(keys, protocol=hm.Exact(range=(-10, 10)), max_weight=1000)
        parties = (train(roster, key, *table) for key, table in zip(keys, tables, strict=True))
        models = await asyncio.gather(*parties)

    central, pooled = first_model(), [np.concatenate(part) for part in zip(*tables, strict=True)]
    for _ in range(STEPS):
        central = improved(central, *pooled)
    apart = max(np.abs(model[name] - central[name]).max() for model in models for name in central)
    print(f"federated  {models[0]['weights'].round(6)}  bias {models[0]['bias']:.6f}")
    print(f"central    {central['weights'].round(6)}  bias {central['bias']:.6f}")
    print(f"largest difference {apart:.1e}")
    assert apart < 1e-9


if __name__ == "__main__":
    asyncio.run(main())
