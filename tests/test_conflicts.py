"""A user can reach every row of the table of conflicts, through a public call or a command."""

from collections import Counter

import numpy as np
import pytest

import hushmean as hm
from hushmean import conflicts
from hushmean.computations import question
from hushmean.network.group import BlockingGroup
from hushmean.network.party import Party

EXACT, OPAC = hm.Exact(range=(0, 9)), hm.OPAC(range=(0, 9))
PRIVATE = hm.Exact(range=(0, 9), dp_epsilon=1)
MATRIX = np.full((3, 3), 1 / 3)
GROUPS = {"columns": ["x"], "by": {"g": ["u", "v"]}}
MAXIMUM = {"columns": ["x"], "stats": ["maximum"]}
MODEL = {"model": "linear", "formula": "y ~ x"}
CURVES = {"survival": True, "time": "x", "event": "y"}
ROWS = "node,x,y,g\na,1,2,u\nb,3,1,v\nc,5,4,u\nc,2,2,v\n"


def average(protocol=None, **keywords):
    return lambda _: hm.average([1, 2, 3], "ring", protocol, **keywords)


def table(protocol, **keywords):
    return lambda _: hm.average("rows.csv", "ring", protocol, **{"columns": ["x", "y"]} | keywords)


def roster(protocol=EXACT, **terms):
    return lambda parties: parties.agree("abcde", protocol=protocol, **terms).roster


def training(protocol=None, **terms):
    private = hm.PrivateTraining(epsilon=1, delta=1e-5, clip_norm=1, sample_rate=1, steps=1)
    return roster(protocol or hm.Exact(), training=private, **terms)


def stepper(agreed):
    """What an open group would pass a call on to."""
    return BlockingGroup(Party.prepare(agreed, "a.key", "1", {}))._stepper


def survey(protocol=EXACT, **terms):
    def make(parties):
        cards = [hm.keygen(name, dir=parties.folder) for name in "abcde"]
        return hm.make_roster(cards, protocol=protocol, keepers=["a", "b"], **terms)

    return make


def edited(old, new, **terms):
    """Only a changed file has these, since `make_roster` takes such ranges for the columns'."""

    def read(parties):
        roster(**terms or {"ranges": {"w": (0, 1)}})(parties)
        parties.path.write_text(parties.path.read_text().replace(old, new, 1))
        hm.audit(roster=parties.path, epsilon=0.1)

    return read


def series(**terms):
    return lambda parties: hm.connect_blocking(roster(**terms)(parties), "a.key", run="1")


def audit(protocol=OPAC, **keywords):
    return lambda _: hm.audit([(0, 1), (1, 2), (2, 0)], protocol, epsilon=0.1, **keywords)


def roster_audit(terms=None, **keywords):
    return lambda p: hm.audit(roster=roster(**terms or {})(p), epsilon=0.1, **keywords)


def plan(**keywords):
    return lambda _: hm.plan(epsilon=0.1, delta=0.1, colluders=1, **keywords)


MPI = "average one.csv --engine mpi"
NODE = "node roster.toml --key a.key --run 1 --follow"
# Each pair of options, with a command line or a call that gives both.
WAYS = {
    "training+keepers": training(keepers=["a", "b"]),
    "training+every": training(every="15m"),
    "training+consensus": training(OPAC),
    "training+range": training(EXACT),
    "training+decimals": training(hm.Exact(decimals=2)),
    "training+other_epsilon": training(hm.Exact(dp_epsilon=2)),
    "training+statistics": training(stats=["sum"]),
    "training+dictionary": training(dictionary={"g": {"levels": ["u", "v"]}}),
    "training+columns": training(columns=["x"]),
    "training+length": training(length=3),
    "training+entry_ranges": training(ranges={"w": (0, 1)}),
    "training+max_weight": training(max_weight=2),
    "training+weight": lambda p: stepper(training()(p)).sum_gradients([], weight=2),
    "training+values": lambda p: hm.join_blocking(training()(p), "a.key", 1, run="1"),
    "training+audit": lambda p: hm.audit(roster=training()(p), epsilon=0.1),
    "gradients+no_training": lambda p: stepper(roster()(p)).sum_gradients([], None),
    "keepers+private": survey(PRIVATE),
    "keepers+consensus": survey(OPAC),
    "keepers+links": survey(relays=["127.0.0.1:9"]),
    "keepers+resist": survey(hm.Exact(range=(0, 9), resist=2)),
    "keepers+survive": survey(survive=1),
    "keepers+every": survey(every="15m"),
    "keepers+max_weight": survey(max_weight=2),
    "keepers+entry_ranges": survey(ranges={"w": (0, 1)}),
    "keepers+several_sums": survey(**MAXIMUM),
    "keepers+withheld_weights": survey(weights="y", **GROUPS),
    "keepers+node": lambda p: hm.join_blocking(survey()(p), "a.key", 1, run="1"),
    "keepers+audit": lambda p: hm.audit(roster=survey()(p), epsilon=0.1),
    "model+survival": roster(**MODEL, **CURVES),
    "model+table1": roster(**MODEL, table1=True),
    "survival+table1": roster(**CURVES, table1=True),
    "study+consensus": table(OPAC, **MODEL),
    "study+private": table(PRIVATE, **MODEL),
    "study+survive": roster(survive=1, **MODEL),
    "study+series": series(**MODEL),
    "study+stats": table(EXACT, stats=["std"], **MODEL),
    "study+quantiles": table(EXACT, quantile=0.5, table1=True),
    "study+weights": table(EXACT, weights="y", table1=True),
    "model+by": table(EXACT, by="g", **MODEL),
    "gaps_by_column+model": roster(gaps="columns", **MODEL),
    "gaps_by_column+survival": roster(gaps="columns", **CURVES),
    "cox+site_effect": roster(**MODEL | {"model": "cox"}, time="t", site_effect=True),
    "quantiles+private": table(PRIVATE, quantile=0.5),
    "quantiles+weights": table(EXACT, quantile=0.5, weights="y"),
    "quantiles+survive": roster(survive=1, columns=["x"], quantile=0.5),
    "quantiles+series": series(columns=["x"], quantile=0.5),
    "quantiles+consensus": table(OPAC, quantile=0.5),
    "min_others+private": table(PRIVATE, min_others=5),
    "min_others+survive": roster(survive=1, columns=["x"], min_others=5),
    "min_others+consensus": table(OPAC, min_others=5),
    "screens+private": edited(
        "[statistics]", "[statistics]\nscreens = true", protocol=PRIVATE, **GROUPS
    ),
    "private+consensus": "average one.csv --protocol opac --dp-epsilon 1 --range 0 9",
    "groups+consensus": table(OPAC, **GROUPS),
    "several_sums+consensus": table(OPAC, **MAXIMUM),
    "several_sums+private": table(PRIVATE, **MAXIMUM),
    "private+products": table(PRIVATE, stats=["correlation"]),
    "private+weights": table(PRIVATE, weights="y"),
    "gaps_by_column+products": table(EXACT, stats=["correlation"], gaps="columns"),
    "columns+length": roster(columns=["x"], length=1),
    "max_weight+statistics": roster(columns=["x"], stats=["sum"], max_weight=2),
    "private+max_weight": roster(PRIVATE, max_weight=2),
    "entry_ranges+columns": edited("[values]", '[values]\ncolumns = ["x"]'),
    "entry_ranges+column_ranges": edited("low = 0.0\nhigh = 9.0", "low = [0, 0]\nhigh = [1, 2]"),
    "survive+quorum": roster(survive=1, quorum=4),
    "survive+consensus": roster(OPAC, survive=1),
    "survive+withholding": roster(survive=1, **GROUPS),
    "series+withholding": series(**GROUPS),
    "several_sums+survive": roster(survive=1, **MAXIMUM),
    "several_sums+series": series(**MAXIMUM),
    "every+statistics": roster(every="15m", columns=["x"], stats=["sum"]),
    "every+max_weight": roster(every="15m", max_weight=2),
    "every+entry_ranges": roster(every="15m", ranges={"w": (0, 1)}),
    "every+once": lambda p: hm.join_blocking(roster(every="15m")(p), "a.key", 1, run="1"),
    "metrics+once": "node roster.toml --key a.key --run 1 --values one.csv --metrics m.prom",
    "follow+values": f"{NODE} --values one.csv",
    "follow+out": f"{NODE} --out mean.json",
    "mpi+live": f"{MPI} --live",
    "mpi+transcript": f"{MPI} --transcript t.npz",
    "mpi+report": f"{MPI} --report r.html",
    "mpi+channels": f"{MPI} --loss 0.1",
    "mpi+figure": f"{MPI} --figure f.png",
    "mpi+exact": f"{MPI} --protocol exact",
    "mpi+resist": f"{MPI} --protocol opac --resist 1",
    "live+figure": "average one.csv --live --figure f.png",
    "live+transcript": average(live=True, transcript=True),
    "live+matrix": average(live=True, matrix=MATRIX),
    "live+trajectories": average(live=True, trajectories=True),
    "channels+live": average(live=True, loss=0.1),
    "channels+exact": average(EXACT, loss=0.1),
    "channels+fast_mixing": average(hm.OPAC(mixing="fast"), loss=0.1),
    "channels+matrix": average(loss=0.1, matrix=MATRIX),
    "exact+matrix": average(EXACT, matrix=MATRIX),
    "exact+trajectories": average(EXACT, trajectories=True),
    "roster+channels": roster_audit(loss=0.1),
    "roster+graph": roster_audit(graph="ring:5"),
    "roster+protocol": roster_audit(protocol=OPAC),
    "roster+matrix": roster_audit(matrix=MATRIX),
    "coalition+colluders": audit(coalition=[0], colluders=1),
    "statistics+prior": roster_audit({"columns": ["x"], "stats": ["sum"]}, prior=[1, 2, 3]),
    "reading+no_prior": audit(header=2),
    "insider+no_colluders": audit(observer="insider", colluders=0),
    "private_audit+no_range": audit(hm.Exact(dp_epsilon=1)),
    "exact_plan+no_range": plan(nodes=4, protocol="exact"),
    "graph+nodes": plan(graph="ring:4", nodes=4),
    "no_graph+no_nodes": plan(),
}


def test_every_pair_in_the_table_has_one_row_and_a_way_to_it():
    pairs = [f"{row.option}+{other}" for row in conflicts.table("opac") for other in row.others]
    assert Counter(pairs) == Counter(list(WAYS))


@pytest.mark.filterwarnings("ignore::hushmean.PrivacyWarning")
@pytest.mark.parametrize("pair", WAYS)
def test_a_user_is_refused_with_the_row_s_reason(pair, parties, cli, monkeypatch):
    monkeypatch.chdir(parties.folder)
    (parties.folder / "rows.csv").write_text(ROWS)
    (parties.folder / "one.csv").write_text("node,x\na,1\nb,2\nc,3\n")
    # No built-in computation counts as one of several sums.
    listed = ["computations.maximum:Maximum", *question.COMPUTATIONS]
    monkeypatch.setattr(question, "COMPUTATIONS", listed)
    found, among = [], conflicts.conflicts_among

    def watched(*arguments):
        found.extend(each := among(*arguments))
        return each

    monkeypatch.setattr(conflicts, "conflicts_among", watched)
    if isinstance(way := WAYS[pair], str):
        parties.agree()
        done = cli(*way.split())
        assert done.code == 2
        message = " ".join(done.err.split())
    else:
        with pytest.raises(hm.InputError) as refusal:
            way(parties)
        message = str(refusal.value)
    assert found and found[0].code == pair, message
    assert found[0] in message
