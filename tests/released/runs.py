"""The runs that the stored files belong to, on made-up values. Only public names are used."""

import asyncio
import re
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import hushmean as hm

COMMIT = "271bd2461d2426e18a8062cae5810b394b80dcbd"
STORED = Path(__file__).parent / "version1"
NAMES = ("ash", "elm", "fir", "oak", "yew")
RUN = "2026-12"


@dataclass(frozen=True)
class Run:
    """`tables` holds the rows of each party that comes, under `header`."""

    terms: dict
    header: tuple
    tables: dict
    absent: tuple = ()

    @property
    def names(self):
        return sorted([*self.tables, *self.absent])

    def csv(self, name):
        return "".join(",".join(map(str, row)) + "\n" for row in [self.header, *self.tables[name]])

    def check(self, printed):
        """Hold a node's JSON to what NumPy makes of the pooled rows."""
        pooled = np.concatenate(list(self.tables.values()))
        assert (printed["members"], printed["absent"]) == (list(self.tables), list(self.absent))
        assert (printed["run"], printed["converged"]) == (RUN, True)
        mean = dict(zip(self.header, pooled.mean(axis=0), strict=True))
        if "stats" not in self.terms:
            assert printed["mean"] == pytest.approx(mean, rel=0, abs=1e-6)
            return
        x, y = pooled.T
        slope, intercept = np.polyfit(x, y, 1)
        assert printed["mean"] == pytest.approx(mean, rel=1e-5)
        assert printed["count"] == {"x": len(x), "y": len(y)}
        assert printed["variance"] == pytest.approx({"x": x.var(ddof=1), "y": y.var(ddof=1)}, 1e-4)
        assert printed["histogram"]["x"] == np.histogram(x, 4, (0, 100))[0].tolist()
        assert printed["regression"] == pytest.approx({"x": slope, "intercept": intercept}, 1e-4)


_OPAC, _EXACT = hm.OPAC(range=(0, 100)), hm.Exact(range=(0, 100), decimals=2)
_PAIRS = {"ash": [(34.5, 1)], "elm": [(52, -2.25)], "fir": [(18.25, 4)], "oak": [(99, 0.5)]}
_ROWS = {
    "ash": [(12, 30), (61, 72.5)],
    "elm": [(48, 41)],
    "fir": [(80, 95), (33, 20), (7, 11)],
    "oak": [(90, 66)],
}
_SINGLES = {"ash": [(34.5,)], "fir": [(52,)], "oak": [(18.25,)], "yew": [(99,)]}
_COLUMNS = {"graph": "ring", "columns": ["x", "y"], "ranges": {"y": (-5, 5)}}
_STATISTICS = {
    "columns": ["x", "y"],
    "stats": ["count", "variance", "histogram", "regression"],
    "target": "y",
    "bins": 4,
    "max_rows": 5,
}
_QUORUM = {"graph": "complete", "quorum": 4}
_WIDE = 1001  # the fewest ranges that a roster packs

RUNS = {
    # Plain mixing takes enough rounds for a journal to hold a checkpoint from the middle.
    "opac": Run(
        {"protocol": hm.OPAC(range=(0, 100), mixing="plain"), **_COLUMNS}, ("x", "y"), _PAIRS
    ),
    "exact": Run({"protocol": _EXACT, **_COLUMNS}, ("x", "y"), _PAIRS),
    "opac-statistics": Run({"protocol": _OPAC, **_STATISTICS}, ("x", "y"), _ROWS),
    "exact-statistics": Run(
        {"protocol": hm.Exact(range=(0, 100)), **_STATISTICS}, ("x", "y"), _ROWS
    ),
    "opac-quorum": Run({"protocol": _OPAC, **_QUORUM}, ("x",), _SINGLES, ("elm",)),
    "exact-quorum": Run({"protocol": _EXACT, **_QUORUM}, ("x",), _SINGLES, ("elm",)),
    "exact-packed": Run(
        {"protocol": hm.Exact(range=(np.arange(_WIDE), np.arange(_WIDE) + 4), decimals=2)},
        tuple(f"c{i}" for i in range(_WIDE)),
        {name: [range(at, at + _WIDE)] for at, name in enumerate(NAMES[:3])},
    ),
}
INTERRUPTED = ("opac", "exact", "opac-quorum", "exact-quorum")


def set_up(parties, case, journals=None):
    """Put a stored run's keys, roster, values and journals in the parties' folder."""
    folder, run = parties.folder, RUNS[case]
    shutil.copytree(STORED / "keys", folder, dirs_exist_ok=True)
    for key in folder.glob("*.key"):
        key.chmod(0o600)  # git keeps no such mode
    if journals:
        shutil.copytree(STORED / "journals" / journals / case, folder, dirs_exist_ok=True)
    for name in run.tables:
        (folder / f"{name}.csv").write_text(run.csv(name))
    shutil.copy(STORED / "rosters" / f"{case}.toml", parties.path)
    move_to_loopback(parties)
    return run


def move_to_loopback(parties):
    """Addresses are outside a roster's fingerprint."""
    text, count = re.subn(
        r'(?m)^address = ".*"$',
        lambda _: f'address = "127.0.0.1:{parties.reserve_port()}"',
        parties.path.read_text(encoding="utf-8"),
    )
    assert count == text.count("[[party]]") > 0
    parties.path.write_text(text, encoding="utf-8")


def join(parties, name, timeout=60):
    key, values = (parties.folder / f"{name}.{suffix}" for suffix in ("key", "csv"))
    note = parties.notes.setdefault(name, []).append
    return hm.join(parties.path, key, values, run=RUN, timeout=timeout, note=note)


def join_all(parties, names, timeout=60):
    async def together():
        return await asyncio.gather(*(join(parties, name, timeout) for name in names))

    return asyncio.run(together())


def node_command(parties, name):
    return ["node", str(parties.path), "--key", str(parties.folder / f"{name}.key"), "--run", RUN]
