"""The one table of options that refuse each other, and why."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple, NoReturn

from hushmean.errors import InputError
from hushmean.messages import Finding, Level, flag


class Conflict(NamedTuple):
    """Using `option` together with any of the `others` is refused with the text `why`."""

    option: str
    others: tuple[str, ...]
    why: str


def require_compatible(protocol: str = "", /, **options: object) -> None:
    """Refuse the first conflict among the `options` that are true. Callers give all they know.

    >>> require_compatible(columns=["age"], length=3)
    Traceback (most recent call last):
    hushmean.errors.InputError: give the columns or their number (`length`), not both
    """
    for found in conflicts_among(options, protocol):
        raise InputError(found)


def refuse(option: str, other: str) -> NoReturn:
    """Refuse a pair of options that is known to conflict."""
    raise InputError(conflicts_among({option: True, other: True})[0])


def conflicts_among(options: Mapping[str, object], protocol: str = "") -> list[Finding]:
    """`protocol` is the name of the protocol in use, if that is known."""
    used = {name for name, value in options.items() if value}
    if protocol:
        used.add("exact" if protocol == "exact" else "consensus")
    if len(used) < 2:
        return []
    return [
        Finding(f"{option}+{other}", why, level=Level.REFUSAL)
        for option, others, why in table(protocol)
        for other in others
        if {option, other} <= used
    ]


def table(protocol: str) -> Iterator[Conflict]:
    """The option "consensus" is any protocol but exact. Messages call it `protocol`."""
    for rows in (
        _of_trainings,
        _of_surveys,
        _of_studies,
        _of_searches_and_thresholds,
        _of_questions,
        _of_rosters,
        _of_simulations,
        _of_audits,
    ):
        for option, others, why in rows(protocol):
            yield Conflict(option, tuple(others.split()), why)


def _exact(protocol: str) -> str:
    remedy = flag("leave --protocol out", python="give protocol=hm.Exact()")
    return f"the protocol exact, got {protocol}: {remedy}"


def _of_trainings(protocol: str) -> Iterator[tuple[str, str, str]]:
    training = "a private training"
    yield "training", "keepers", f"{training} needs live parties: leave {flag('--keeper')} out"
    yield "training", "every", f"{training} goes by steps, not periods: leave {flag('--every')} out"
    yield (
        "training",
        "consensus",
        f"{training} needs the protocol exact, got {protocol}: leave {flag('--protocol')} out",
    )
    yield (
        "training",
        "range decimals",
        f"{training} clips each row, and works out its own range and precision: leave "
        f"{flag('--range')} and {flag('--decimals')} out",
    )
    yield "training", "other_epsilon", f"{training} has its own ε: leave {flag('--dp-epsilon')} out"
    yield (
        "training",
        "statistics dictionary columns length entry_ranges",
        f"{training} sums gradients of any shapes, so its roster takes no statistics, dictionary, "
        "columns, length or ranges",
    )
    yield (
        "training",
        "max_weight weight",
        f"{training} takes no weight: every row counts alike, and a weight could reveal the size "
        "of a batch. Divide the sum by a public number",
    )
    yield (
        "training",
        "values",
        f"this roster is for {training}, whose ε covers only clipped gradients of a secret batch: "
        "use hm.connect or hm.connect_blocking, with `sample` and `sum_gradients`",
    )
    yield (
        "training",
        "audit",
        f"an audit is about guessing a party's values, and {training} has none: hushmean inspect "
        "says what its roster guarantees",
    )
    yield (
        "gradients",
        "no_training",
        "`sample` and `sum_gradients` need a roster for a private training: give `make_roster` a "
        "hm.PrivateTraining as `training`",
    )


def _of_surveys(protocol: str) -> Iterator[tuple[str, str, str]]:
    survey = f"a survey by file ({flag('--keeper')})"
    reasons = {
        "private": f"does not take {flag('--dp-epsilon')}: an envelope cannot prove that its noise "
        "was drawn fairly, so one party could shift the result unseen",
        "consensus": f"needs {_exact(protocol)}",
        "links": f"has no links: leave out {flag('--graph')}, {flag('--relay')}, "
        f"{flag('--allow-exposed')} and {flag('--epsilon')}",
        "resist": f"has no mask partners: leave out {flag('--resist')}, and name more keepers",
        "survive": f"already goes without absent parties: give {flag('--quorum')} in place of "
        f"{flag('--survive')}",
        "every": f"has one result, and no periods: leave out {flag('--every')}",
        "max_weight": f"takes weights only from a table: give {flag('--weights COL')}",
        "entry_ranges": f"needs a list of its numbers: give {flag('--column')} for each range",
        "several_sums": "cannot ask this: it takes many sums, each chosen from the last, and a "
        "party sends only one envelope. Use a live run",
        "withheld_weights": f"cannot withhold under {flag('--weights')}: the check that no row "
        "outweighs its group needs a second answer from each party. Use a live run, or withhold "
        f"nothing with {flag('--min-count 1')} {flag('--min-parties 1')}",
        "node": "has no live run. Each party answers the keepers' invitation with "
        + flag("`hushmean submit`", python="`hm.submit`"),
        "audit": "has no messages to audit. `hushmean inspect` says what it reveals",
    }
    for other, why in reasons.items():
        yield "keepers", other, f"{survey} {why}"


def _of_studies(protocol: str) -> Iterator[tuple[str, str, str]]:
    model, survival, table1 = flag("--model"), flag("--survival"), flag("--table1")
    each = f"{model}, {survival} and {table1}"
    yield "model", "survival table1", f"{model} needs its own run, without {survival} or {table1}"
    yield "survival", "table1", f"{survival} and {table1} each need their own run"
    yield "study", "consensus", f"{each} need {_exact(protocol)}"
    yield "study", "private", f"{flag('--dp-epsilon')} does not cover the steps of {each}"
    yield (
        "study",
        "survive series",
        f"{each} take several sums over the same parties, so they serve neither "
        f"{flag('--survive')} nor a series. {flag('--quorum')} fixes the members first",
    )
    yield (
        "study",
        "stats quantiles weights",
        f"{each} do not take {flag('--stat')}, {flag('--quantile')} or {flag('--weights')}",
    )
    yield "model", "by", f"{model} does not take {flag('--by')}: put the column in the formula"
    whole = f"{model} and {survival} need whole rows, so they do not take {flag('--gaps columns')}"
    yield "gaps_by_column", "model survival", whole
    yield (
        "cox",
        "site_effect",
        f"a Cox model already has a baseline for each site: leave {flag('--site-effect')} out",
    )


def _of_searches_and_thresholds(protocol: str) -> Iterator[tuple[str, str, str]]:
    quantile, others, private = flag("--quantile"), flag("--min-others"), flag("--dp-epsilon")
    binned = f"{flag('--stat median')} and {flag('--stat quantiles')} work from bins"
    yield "quantiles", "private", f"{private} does not cover the search of {quantile}. {binned}"
    yield "quantiles", "weights", f"{quantile} does not take {flag('--weights')}. {binned}"
    yield (
        "quantiles",
        "survive series",
        f"{quantile} takes several sums over the same parties, so it serves neither "
        f"{flag('--survive')} nor a series. {binned}",
    )
    yield (
        "min_others",
        "private",
        f"{others} needs exact counts, and {private} protects each row by noise: give one of them",
    )
    yield (
        "min_others",
        "survive",
        f"{flag('--survive')} does not go with {others}: a party lost after the rows are counted "
        f"could leave too few. Use {flag('--quorum')}, which fixes the members first",
    )
    yield "screens", "private", f"the screening of rows needs exact counts, so not {private}"
    for option, name in (("quantiles", quantile), ("min_others", others)):
        yield option, "consensus", f"{name} needs {_exact(protocol)}"


def _of_questions(protocol: str) -> Iterator[tuple[str, str, str]]:
    private = flag("--dp-epsilon")
    yield "private", "consensus", f"{private} needs {_exact(protocol)}"
    yield (
        "groups",
        "consensus",
        f"{flag('--by')}, {flag('--min-count')} and {flag('--min-parties')} need "
        + _exact(protocol),
    )
    yield (
        "several_sums",
        "consensus",
        f"this question takes several sums, so it needs {_exact(protocol)}",
    )
    yield (
        "several_sums",
        "private",
        f"this question takes several sums, and {private} covers only questions of one sum",
    )
    yield (
        "private",
        "products",
        f"{private} does not take regression or correlation: noise can make the sums of "
        "products singular, so the coefficients would have no true interval",
    )
    yield (
        "private",
        "weights",
        f"{private} does not take {flag('--weights')}: it protects one row, and a weighted row "
        "may stand for many people. Give each person a row",
    )
    yield (
        "gaps_by_column",
        "products",
        f"regression and correlation need whole rows, so they do not take {flag('--gaps columns')}",
    )
    yield "columns", "length", f"give the columns or their number ({flag('--length')}), not both"
    yield (
        "max_weight",
        "statistics",
        f"statistics take their weights from a column: give {flag('--weights COL')}",
    )
    yield (
        "private",
        "max_weight",
        f"{private} does not go with {flag('--max-weight')}: noise would distort the weights",
    )
    yield (
        "entry_ranges",
        "columns column_ranges",
        "ranges for single entries need one common range for the rest, and no named columns",
    )


def _of_rosters(protocol: str) -> Iterator[tuple[str, str, str]]:
    survive = flag("--survive")
    once = flag("use join, or node without --follow", python="use join")
    yield "survive", "quorum", f"{survive} sets the quorum itself: leave out {flag('--quorum')}"
    yield (
        "survive",
        "consensus",
        f"{survive} needs the protocol exact: {protocol} cannot survive a loss, because its "
        "messages reveal the mean before the run ends",
    )
    yield (
        "survive",
        "withholding",
        f"{survive} does not go with withholding: a party lost after the groups are counted could "
        f"leave a group too small. Use {flag('--quorum')}, which fixes the members first, or "
        f"withhold nothing with {flag('--min-count 1')} and {flag('--min-parties 1')}",
    )
    yield (
        "series",
        "withholding",
        "a roster that withholds small groups cannot run a series, because the differences between "
        f"steps would reveal those groups: {once}",
    )
    yield (
        "several_sums",
        "survive",
        f"this question takes several sums over the same parties, and {survive} works only for "
        f"one sum. Use {flag('--quorum')}, which fixes the members first",
    )
    yield (
        "several_sums",
        "series",
        f"this question takes several sums, and each step of a series is one sum: {once}",
    )
    every = flag("--every")
    yield (
        "every",
        "statistics max_weight entry_ranges",
        f"{every} takes the plain mean of each period's readings, so it does not go with "
        "statistics, weights or ranges for single entries",
    )
    yield (
        "every",
        "once",
        f"this roster averages by the clock: {flag('give --follow', python='use connect')}",
    )
    yield "metrics", "once", f"{flag('--metrics')} goes with {flag('--follow')}"
    yield (
        "follow",
        "values out",
        f"{flag('--follow')} reads standard input and prints, so it takes no "
        f"{flag('--values')} or {flag('--out')}, and writes no {flag('--report')}",
    )


def _of_simulations(protocol: str) -> Iterator[tuple[str, str, str]]:
    mpi, figure = flag("--engine mpi"), flag("--figure")
    links = (
        f"one-way links ({flag('--directed')}), lost messages ({flag('--loss')}) and changing "
        "graphs"
    )
    yield (
        "mpi",
        "live transcript report",
        f"{mpi} does not go with {flag('--live')}, {flag('--transcript')} or {flag('--report')}",
    )
    yield (
        "mpi",
        "channels figure",
        f"{mpi} does not go with {flag('--directed')}, {flag('--loss')} or {figure}",
    )
    yield "mpi", "exact", f"{mpi} runs rounds of consensus, and exact has none"
    yield (
        "mpi",
        "resist",
        f"{mpi} draws masks along links only, so it does not take {flag('--resist')}",
    )
    yield "live", "figure", f"{figure} needs a simulation: real nodes record no states"
    yield (
        "live",
        "transcript matrix",
        "a transcript or a mixing matrix needs a simulation, not a live run",
    )
    yield "live", "trajectories", "trajectories need a simulation, not a live run"
    yield (
        "channels",
        "live",
        f"{links} need a simulation: real nodes do not run them, so leave {flag('--live')} out",
    )
    yield (
        "channels",
        "exact",
        f"{links} do not go with exact, which adds along a tree of two-way links that lose "
        "nothing: use opac",
    )
    yield (
        "channels",
        "fast_mixing",
        f"{links} do not go with fast mixing, which needs fixed two-way links: leave "
        f"{flag('--mixing')} out",
    )
    yield (
        "channels",
        "matrix",
        f"{links} do not go with a mixing matrix: on such links all weights are equal",
    )
    yield (
        "exact",
        "matrix",
        "exact adds along a tree and takes no mixing matrix: leave the matrix out, or use opac",
    )
    yield "exact", "trajectories", "exact adds along a tree, so its nodes have no trajectories"


def _of_audits(protocol: str) -> Iterator[tuple[str, str, str]]:
    yield (
        "roster",
        "channels",
        "real nodes always use two-way links with no loss: "
        f"leave out {flag('--directed')} and {flag('--loss')}",
    )
    yield (
        "roster",
        "graph protocol",
        f"a roster fixes the graph and the protocol: leave out {flag('--graph')} and "
        + flag("the protocol's flags", python="`protocol`"),
    )
    yield (
        "roster",
        "matrix",
        "real nodes use Metropolis weights, so a roster takes no mixing matrix",
    )
    yield "coalition", "colluders", "give a coalition or a number of colluders, not both"
    yield (
        "statistics",
        "prior",
        "with statistics there is no δ, so a prior changes nothing: leave the prior out",
    )
    yield (
        "reading",
        "no_prior",
        (
            f"the {flag('flags', python='keywords')} that read a table are for {flag('--prior')}, "
            "which is not given"
        ),
    )
    yield "insider", "no_colluders", "an insider is a party, so it needs at least 1 colluder"
    give_range = f"give {flag('--range LO HI')}"
    yield (
        "private_audit",
        "no_range",
        f"{flag('--dp-epsilon')} needs the public range: {give_range}",
    )
    yield (
        "exact_plan",
        "no_range",
        f"exact's privacy depends on the values' range alone: {give_range}",
    )
    either = f"give either a graph ({flag('--graph G')}) or a number of nodes ({flag('--nodes N')})"
    yield "graph", "nodes", either
    yield "no_graph", "no_nodes", either
