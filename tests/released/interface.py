"""What a program can see of hushmean, found the same way in the release and in this tree."""

import inspect
import io
import json
from contextlib import redirect_stdout

from released.runs import STORED, join_all, set_up

import hushmean as hm
from hushmean.cli.main import main

_LINKS = "--graph ring:6 --epsilon 0.2 --range 0 10"
_STATISTICS = " ".join(
    f"--stat {name}"
    for name in ("sum", "count", "variance", "histogram", "quantiles", "regression")
)
TABLE = "node,x,y\na,3,1\nb,5,4\nc,10,2\nd,2,8\n"
JSON_COMMANDS = [
    "average table.csv --seed 1",
    f"average table.csv --seed 1 {_STATISTICS} --target y",
    f"audit {_LINKS} --coalition 0,3 --attack 20 --seed 1",
    f"audit {_LINKS} --colluders 1",
    f"plan {_LINKS} --delta 0.2 --colluders 2",
    f"plan {_LINKS} --delta 0.2 --colluders 1 --protocol exact",
    "compare table.csv --attack 2 --seed 1",
    "reproduce --out paper",
    "keygen new --address new.invalid:7400",
    "roster ash.card elm.card fir.card --range 0 10 --out new.toml",
    "node roster.toml --key ash.key --run 2026-12 --values ash.csv",
]


def printed(*arguments):
    with redirect_stdout(io.StringIO()) as out:
        try:
            main(list(arguments))
        except SystemExit as stop:
            assert stop.code == 0, arguments
    return out.getvalue()


def key_paths(value, path=""):
    """Every key in a JSON value, such as `groups[].nodes`."""
    if isinstance(value, list):
        return {found for item in value for found in key_paths(item, f"{path}[]")}
    if not isinstance(value, dict):
        return set()
    inner = {f"{path}.{key}".removeprefix("."): item for key, item in value.items()}
    return set(inner).union(*(key_paths(item, at) for at, item in inner.items()))


def json_keys(parties, line):
    """The parties' folder must be the working directory."""
    set_up(parties, "opac-statistics", "finished")
    (parties.folder / "table.csv").write_text(TABLE)
    return key_paths(json.loads(printed(*line.split(), "--json")))


def parameters(function):
    """The names that a call may give by position, those it may give by name, and those it must."""
    found = inspect.signature(function).parameters.values()
    found = [p for p in found if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return {
        "positional": [p.name for p in found if p.kind != p.KEYWORD_ONLY],
        "keyword": [p.name for p in found if p.kind != p.POSITIONAL_ONLY],
        "required": [p.name for p in found if p.default is p.empty],
    }


def results(parties):
    """One of each object that the public functions hand to a program."""
    seen = []

    class Watched(hm.GPAC):
        name = "watched"

        def schedule(self, secrets):
            seen.append(secrets)
            yield secrets.noise(0)
            yield -secrets.noise(0)

    values = {"a": 3, "b": 5, "c": 10, "d": 2}
    hm.average(values, "ring", Watched(), seed=1)
    audit = hm.audit("ring:6", hm.OPAC(range=(0, 10)), epsilon=0.2, coalition=["0", "3"])
    comparison = hm.compare(values, attack=0, seed=1)
    set_up(parties, "opac-statistics", "finished")
    return {
        "average()": hm.average(values, seed=1),
        "audit()": audit,
        "audit().nodes[name]": audit.nodes["1"],
        "audit().groups[i]": audit.groups[0],
        "plan()": hm.plan("ring:6", epsilon=0.2, delta=0.2, colluders=1),
        "compare()": comparison,
        "compare()[protocol]": comparison["opac"],
        "compare()[protocol].risks[observer]": comparison["opac"].risks["global"],
        "keygen()": hm.keygen("new", "new.invalid:7400", dir=parties.folder),
        "make_roster()": hm.make_roster(STORED.glob("keys/*.card"), protocol=hm.OPAC(range=(0, 1))),
        "join()": join_all(parties, ["ash"])[0],
        "Secrets": seen[0],
        **{
            name: getattr(hm, name)() for name in ("OPAC", "PPAC", "Plain", "Exact", "DP", "Offset")
        },
    }
