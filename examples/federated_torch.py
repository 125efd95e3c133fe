"""Train a PyTorch model with BatchNorm by federated averaging over real nodes, with no server.

Three parties hold made-up rows. Here each is a process that talks over loopback; on three machines,
each would run `train` with its own key. A party that is killed can run `train` again, and goes on.
"""

import multiprocessing
import tempfile

import torch
from federated import free_addresses

import hushmean as hm

ROWS = {"north": 120, "south": 40, "east": 200}
STEPS, BATCH, RATE = 60, 32, 0.2
TERMS = {
    "protocol": hm.Exact(range=(-20, 20)),
    "ranges": {"*.running_var": (0, 1000), "*.num_batches_tracked": (0, 10**6)},
    "max_weight": 1000,
}


def made_up_rows(count, seed):
    """Points, and whether each lies outside a circle."""
    features = torch.randn(count, 2, generator=torch.Generator().manual_seed(seed))
    return features, (features.norm(dim=1) > 1.2).long()


def first_model():
    torch.manual_seed(0)  # all parties start from the same model
    layers = torch.nn.Linear(2, 16), torch.nn.BatchNorm1d(16), torch.nn.ReLU()
    return torch.nn.Sequential(*layers, torch.nn.Linear(16, 2))


def improve(model, features, labels, step):
    """Gradient descent on one batch of a party's own rows."""
    batch = torch.arange(step * BATCH, (step + 1) * BATCH) % len(labels)
    model.zero_grad()
    torch.nn.functional.cross_entropy(model(features[batch]), labels[batch]).backward()
    with torch.no_grad():
        for parameter in model.parameters():
            parameter -= RATE * parameter.grad


def train(roster, key, features, labels, steps=STEPS, each_step=None):
    """One party's whole part. Models are weighted by their rows, whose number stays private too."""
    model, rows = first_model(), len(labels)
    with hm.connect_blocking(roster, key, run="training") as group:
        if missed := group.latest(model.state_dict(), weight=rows):  # after a restart
            model.load_state_dict(missed.mean)
        elif group.step:
            raise RuntimeError("all parties were stopped, and this example saves no checkpoints")
        while group.step < steps:
            improve(model, features, labels, group.step)
            result = group.average(model.state_dict(), weight=rows)
            model.load_state_dict(result.mean)
            if each_step:
                each_step(result)
    return model


def take_part(roster, key, count, seed):
    torch.set_num_threads(1)  # the parties share this machine
    model = train(roster, key, *made_up_rows(count, seed)).eval()
    features, labels = made_up_rows(2000, seed=99)
    return (model(features).argmax(dim=1) == labels).float().mean().item()


def main():
    with tempfile.TemporaryDirectory() as folder:
        places = zip(ROWS, free_addresses(len(ROWS)), strict=True)
        keys = [hm.keygen(name, address, dir=folder) for name, address in places]
        hm.make_roster(keys, out=(roster := f"{folder}/roster.toml"), **TERMS)
        work = [(roster, keys[at].key, count, at) for at, count in enumerate(ROWS.values())]
        with multiprocessing.get_context("spawn").Pool(len(work)) as pool:
            scores = pool.starmap(take_part, work, chunksize=1)
    for name, score in zip(ROWS, scores, strict=True):
        print(f"{name}'s model is right on {score:.1%} of new rows")


if __name__ == "__main__":
    main()
