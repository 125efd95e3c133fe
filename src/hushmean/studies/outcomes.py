"""What a comparison of protocols finds."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from hushmean.auditing.analysis.figures import Kind, shown, wilson
from hushmean.auditing.analysis.honest_graph import OBSERVERS
from hushmean.display import html_table
from hushmean.errors import counted, listing, plural
from hushmean.findings.phrases import resist_remedy
from hushmean.findings.sentences import is_noisy
from hushmean.findings.summary import Summary
from hushmean.messages import flag
from hushmean.protocol.base import Protocol
from hushmean.protocol.bounds import Bounds
from hushmean.protocol.exact import Exact
from hushmean.protocol.rivals import DP
from hushmean.topology.graph import Graph
from hushmean.types import Floats

PRIVATE = "exact+dp"
"""The name under which `exact` with a private result is compared."""
NOT_YOUR_RISK = (
    "δ ranks the protocols, and is not the risk to your own values: values that are alike are far "
    "easier to guess."
)


@dataclass(frozen=True, kw_only=True)
class Risk:
    """What one observer can do against one protocol.

    Attributes:
        delta: the worst node's, as in an audit.
        exposed: the nodes with δ = 1.
        others: the worst δ among the other nodes, which one leaf does not turn into 1.
        kind: how sure `others` is or, if there are none, that all nodes are exposed.
        judged: False if δ cannot be worked out, and is given as 1.
        attack: the share of a real attack's guesses, over all nodes, that landed within ε.
    """

    delta: float
    exposed: tuple[str, ...]
    others: float | None
    kind: Kind
    judged: bool
    attack: float | None

    @property
    def exposure(self) -> str:
        """Who is exposed, whatever the values are."""
        if not self.judged:
            return "not judged"
        if self.others is None:
            return "all may be exposed" if self.kind == "bound" else "all exposed"
        return f"{len(self.exposed):,} exposed"

    def __str__(self) -> str:
        return self.rating(lambda chance: shown(chance, 3))

    def rating(self, chance: Callable[[float], str]) -> str:
        """The worst δ of those not exposed, as `chance` spells it, and how many are exposed."""
        if not self.judged:
            return self.exposure
        bound = "≤ " if self.kind == "bound" else ""
        if self.others is None:
            return bound + chance(1)
        return bound + chance(self.others) + (f", {self.exposure}" if self.exposed else "")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Outcome:
    """One protocol's run, and its `risks` by observer. `errors` is the paper's d by round."""

    protocol: Protocol
    mean: float
    errors: Floats
    converged: bool
    bytes_sent: int
    risks: dict[str, Risk]
    differential_privacy: float | None

    @property
    def name(self) -> str:
        return self.protocol.name

    @property
    def error(self) -> float:
        return float(self.errors[-1])

    @property
    def misses(self) -> bool:
        """Whether the run ended away from the true mean, by design or not."""
        return not self.converged or is_noisy(self.protocol)

    @property
    def rounds(self) -> int:
        return len(self.errors) - 1

    def to_dict(self) -> dict[str, Any]:
        return {
            "mean": self.mean,
            "error": self.error,
            "rounds": self.rounds,
            "bytes": self.bytes_sent,
            "converged": self.converged,
            "differential_privacy": self.differential_privacy,
            "observers": {
                observer: vars(risk) | {"exposed": list(risk.exposed)}
                for observer, risk in self.risks.items()
            },
        }

    def __repr__(self) -> str:
        return f"Outcome({self.name}: error={self.error:.2g}, rounds={self.rounds})"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison:
    """How each protocol did on the same graph and values. `comparison["opac"]` gives one `Outcome`.

    Attributes:
        outcomes: an `Outcome` for each protocol.
        graph: the network on which all protocols ran.
        column: the column of the values that was averaged.
        range: the range of the values, as given or as taken from the data.
        epsilon: a guess counts if it is within this distance of the value.
        sigma: the standard deviation of the built-in protocols' noise.
        mixing: "fast" or "plain".
        coalition: the party that acts as the insider observer. No party helps the other observers.
        trials: how many simulated runs were attacked.
        notes: what else a reader should know, as sentences.
        privacy: what `average` would say about opac on these values.
    """

    outcomes: tuple[Outcome, ...]
    graph: Graph
    column: str
    range: tuple[float, float]
    epsilon: float
    sigma: float
    mixing: str
    coalition: tuple[str, ...]
    trials: int
    notes: tuple[str, ...]
    privacy: Summary

    def __iter__(self) -> Iterator[Outcome]:
        return iter(self.outcomes)

    def __getitem__(self, name: str) -> Outcome:
        return {outcome.name: outcome for outcome in self.outcomes}[name]

    @property
    def gives_delta(self) -> bool:
        """Whether δ is given. It assumes values spread over a public range, so it needs one."""
        return self.privacy.setting.stated

    @property
    def _shows_attack(self) -> bool:
        return self.gives_delta and self.trials > 0

    @property
    def sampling_error(self) -> float:
        """Roughly the 95% margin of error on the hit rate of an attack that guesses blindly."""
        return wilson(self.blind, max(self.trials, 1) * self.graph.node_count)[1] - self.blind

    @property
    def blind(self) -> float:
        """δ for a guess from the range alone."""
        return min(1.0, 2 * self.epsilon / (self.range[1] - self.range[0]))

    def to_dict(self) -> dict[str, Any]:
        """What `hushmean compare --json` prints."""
        return {
            "nodes": self.graph.node_count,
            "links": self.graph.link_count,
            "column": self.column,
            "range": list(self.range),
            "epsilon": self.epsilon,
            "sigma": self.sigma,
            "mixing": self.mixing,
            "blind": self.blind,
            "coalition": list(self.coalition),
            "trials": self.trials,
            "notes": list(self.notes),
            "warnings": list(self.privacy.warnings),
            "protocols": {outcome.name: outcome.to_dict() for outcome in self.outcomes},
        }

    def __repr__(self) -> str:
        names = ", ".join(outcome.name for outcome in self.outcomes)
        return f"Comparison({names} on {self.graph.node_count:,} nodes, ε = {self.epsilon:g})"

    def _repr_html_(self) -> str:
        header, rows = outcome_table(self)
        return html_table(repr(self), rows, header, " ".join(explanations(self)))


def rough(number: float) -> str:
    """Two digits of a number.

    >>> rough(893.4), rough(1.23e-9)
    ('890', '1.2e-09')
    """
    return f"{float(f'{number:.2g}'):,g}"


def byte_count(count: float) -> str:
    """A size in decimal units.

    >>> byte_count(228), byte_count(999_700)
    ('228 B', '1 MB')
    """
    count = float(f"{count:.3g}")
    power = min((len(str(int(count))) - 1) // 3, 4)
    return f"{count / 1000**power:g} {('B', 'kB', 'MB', 'GB', 'TB')[power]}"


def outcome_table(found: Comparison) -> tuple[list[str], list[list[str]]]:
    """A header, and a row of text for each protocol."""
    observers, risks = risk_table(found, str, "{:.3g}".format)
    if found.gives_delta:
        observers[: len(OBSERVERS)] = (f"δ {name}" for name in OBSERVERS)
    rows = []
    for outcome, cells in zip(found, risks, strict=True):
        rounds = f"{outcome.rounds:,}" + ("" if outcome.converged else ", unfinished")
        sent = byte_count(outcome.bytes_sent)
        rows.append([outcome.name, rough(outcome.error), rounds, sent, *cells])
    return ["protocol", "error", "rounds", "bytes", *observers], rows


def risk_table(
    found: Comparison, rating: Callable[[Risk], str], rate: Callable[[float], str]
) -> tuple[list[str], list[list[str]]]:
    """A column for each observer and for any attack. Without δ, it only counts who is exposed."""
    rows = []
    for outcome in found:
        risks, hits = (outcome.risks[name] for name in OBSERVERS), outcome.risks["global"].attack
        rows.append([rating(risk) if found.gives_delta else risk.exposure for risk in risks])
        if found._shows_attack:
            rows[-1].append("not run" if hits is None else rate(hits))
    return [*OBSERVERS, "attack"] if found._shows_attack else [*OBSERVERS], rows


def explanations(found: Comparison) -> list[str]:
    """What a reader needs beside the table, as sentences."""
    sentences = [*_about_delta(found), *about_terms(found)]
    setting = found.privacy.setting
    if len(leaves := setting.exposed):
        names = listing((found.graph.names[i] for i in leaves), len(leaves))
        sentences.append(
            f"Even opac and exact leave these nodes open to their only neighbour: {names}. "
            f"In an average, {resist_remedy(setting.protocol, 1)}."
        )
    return sentences


def _about_delta(found: Comparison) -> Iterator[str]:
    if not found.gives_delta:
        yield "The table counts the nodes that each observer can read whatever their values."
        yield f"No δ is given, since the range comes from the data: give {flag('--range LO HI')}."
        return
    yield (
        f"δ is the chance of guessing a value to within ±{found.epsilon:g} in one run, at the "
        "worst node not exposed, if values are independent and spread evenly over the range."
    )
    yield NOT_YOUR_RISK
    if (hits := found.privacy.best_blind_guess) is not None:
        yield f"One fixed guess hits {100 * hits[0]:.3g}% of your values to within 1% of the range."
    blind = shown(found.blind, 3)
    yield f"A blind guess has δ = {blind}. δ = 1 means that every node is exposed. ≤ marks a bound."
    if found.trials:
        yield (
            f"The attack is the global observer's hit rate, over all nodes in "
            f"{counted(found.trials, 'run')}, to about ±{found.sampling_error:.1g}."
        )


def about_terms(found: Comparison, sizes: bool = True) -> list[str]:
    """The settings and the noisy protocols. Without `sizes`, the range and σ are left out."""
    low, high = found.range
    insider = f"{plural(len(found.coalition), 'node')} {listing(found.coalition)}"
    sentences = [f"The insider is {insider}. No node helps the other observers."]
    own = getattr(found["dp"].protocol, "sigma", None) or found.sigma
    if sizes:
        for_dp = "" if own == found.sigma else f" ({own:.3g} for dp)"
        sentences.append(
            f"The built-in protocols share the range {low:.15g} to {high:.15g}, "
            f"σ = {found.sigma:g}{for_dp} and {found.mixing} mixing."
        )
    if (guarantee := found["dp"].differential_privacy) is not None:
        budget = shown(guarantee, 2)
        sentences.append(f"dp misses the mean by design, for differential privacy at ε = {budget}.")
    if PRIVATE in {outcome.name for outcome in found}:
        sentences += _private_result(found, own)
    return sentences


def _private_result(found: Comparison, sigma: float) -> list[str]:
    """One run's error is a matter of luck, so give both protocols' standard deviations."""
    private, rival, parties = found[PRIVATE].protocol, found["dp"].protocol, found.graph.node_count
    assert isinstance(private, Exact) and isinstance(rival, DP)
    code = private.encoding(Bounds.stated(found.range), parties)
    assert code.noise is not None
    ours = float((code.noise.deviation / code.scale)[0]) / parties
    theirs = sigma / math.sqrt(parties * (1 - rival.decay**2))
    return [
        f"{PRIVATE} is exact with {flag('--dp-epsilon')}: the same ε, against one colluder, where "
        "dp's holds against any number.",
        f"Over many runs, the error's standard deviation is {rough(ours)} for {PRIVATE} and "
        f"{rough(theirs)} for dp.",
    ]
