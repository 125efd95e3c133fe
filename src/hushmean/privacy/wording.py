"""An audit's assumptions and notes, in plain sentences."""

from collections.abc import Iterator

import numpy as np

from hushmean.errors import listing
from hushmean.privacy.analysis.figures import BOUND, ESTIMATE, shown
from hushmean.privacy.analysis.insider import noise_cancels
from hushmean.privacy.analysis.leak import Leak
from hushmean.privacy.results import Audit
from hushmean.protocol.base import GPAC
from hushmean.protocol.bounds import Bounds
from hushmean.protocol.exact import Exact
from hushmean.protocol.paper import OPAC
from hushmean.types import Floats

HEARS = {
    "broadcast": "hears every message of the node it is after",
    "local": "hears every message of the node it is after and of that node's neighbours",
    "insider": "hears only the messages on the coalition's own links",
    "global": "hears every message on every link",
}
_READ = 0.99
_SMALL_MASKS = 10  # in σ


def assumptions(audit: Audit) -> Iterator[str]:
    protocol = audit.protocol
    yield f"The {audit.observer} observer {HEARS[audit.observer]}."
    if audit.colluders:
        who = "any one party" if audit.colluders == 1 else f"any {audit.colluders} parties"
        yield f"It has the secrets and the messages of {who}, chosen against each node in turn."
    elif audit.coalition:
        yield f"It has the secrets and the messages of {listing(audit.coalition)}."
    else:
        yield "No party helps it. A curious neighbour knows more: audit with one colluder."
    if audit.observer in ("broadcast", "local") and isinstance(protocol, GPAC):
        yield (
            "As in the paper, it does not know the graph beyond what it hears, and so draws no "
            "conclusions about unheard messages. If it might, use the global figure."
        )
    else:
        yield "It knows the graph and the protocol."
    if protocol.range is None:
        yield "It knows nothing of any value beforehand, not even a range. Give one to count that."
    else:
        bounds = Bounds.stated(protocol.range)
        at = bounds.width.argmin()
        yield (
            f"Beforehand it knows only that values are independent and spread evenly from "
            f"{bounds.low[at]:g} to {bounds.high[at]:g}"
            + (", the narrowest of the columns' ranges." if len(bounds.low) > 1 else ".")
        )
    rounds = protocol.rounds if isinstance(protocol, GPAC) else None
    heard = f"the first {rounds:,} round{'s' * (rounds > 1)}" if rounds else "all rounds"
    yield f"It hears {heard} of one run, and learns the result. Repeats would tell it more."
    yield "Every party follows the protocol."


def notes(audit: Audit, leak: Leak, coarse: bool) -> Iterator[str]:
    protocol = audit.protocol
    if coarse:
        yield "The graph is too large to solve exactly, so the figures may be pessimistic."
    if not audit.judged:
        own = isinstance(protocol, OPAC) and protocol.secret_function is not None
        what = "opac with your own secret function" if own else type(protocol).__name__
        yield (
            f"hushmean cannot judge {what}, so it gives δ = 1, the only bound it knows. "
            "An attack can show that the protocol leaks, never that it is safe."
        )
    else:
        yield from _remarks_on_figures(audit, leak)
    if audit.attacks is not None and audit.trials:
        yield from _remarks_on_attack(audit, audit.attacks, audit.trials)


def _remarks_on_figures(audit: Audit, leak: Leak) -> Iterator[str]:
    protocol, kinds = audit.protocol, audit.nodes.kinds[~np.isnan(audit.deltas)]
    if not audit.exhaustive:
        yield (
            f"The search was not exhaustive: there are too many coalitions of {audit.colluders}. "
            "Each figure is instead one that covers them all, and may be pessimistic."
        )
    if (kinds == BOUND).any():
        yield "A bound is at least the true δ, and may be well above it."
    if (kinds == ESTIMATE).any():
        yield "An estimate approximates the law of the other nodes' error. An attack can check it."
    if (kinds == ESTIMATE).any() and 0 < leak.mask < _SMALL_MASKS * leak.first[0]:
        yield "With masks this small, an attack that is not linear may do a little better still."
    if audit.observer == "broadcast" and noise_cancels(leak):
        yield (
            f"This leans hard on the hidden graph. Under {protocol.name}, one who rightly assumes "
            "that the nodes mix quickly can add up the noise from a single node's messages."
        )
    if audit.blind == 1:
        yield "ε is at least half the range's width, so even a blind guess always lands."
    if audit.differential_privacy is not None:
        change = "1" if protocol.range is None else "the range's width"
        yield (
            f"dp is differentially private with ε = {shown(audit.differential_privacy)} for a "
            f"value that changes by {change}. Its mean is noisy, so δ may be under the floor."
        )
    if isinstance(protocol, Exact) and protocol.range is None:
        yield "With no range, a sum says nothing of its terms, so δ is 0 or 1. Give the range."
    decimals = protocol.decimals if isinstance(protocol, Exact) else None
    if decimals is not None and audit.epsilon < 5 * 10.0**-decimals:
        yield (
            f"Values that have only {decimals} decimals are easier to guess than this: "
            f"add {10.0**-decimals / 2:g} to ε to allow for it."
        )
    if leak.shortened:
        yield "The noise fades slowly, so the figures take it as heard to its end."


def _remarks_on_attack(audit: Audit, hits: Floats, trials: int) -> Iterator[str]:
    names, deltas = audit.graph.names, audit.deltas
    if skipped := int((np.isnan(hits) & ~np.isnan(deltas)).sum()):
        yield f"Only the worst coalitions attacked, which leaves {skipped:,} nodes untried."
    if not audit.judged and len(read := np.flatnonzero(hits >= _READ).tolist()):
        yield f"The attack reads the value of {listing((names[i] for i in read), len(read))}."
    # Five deviations and a few hits are past chance, even over thousands of nodes.
    chance = 5 * np.sqrt(deltas * (1 - deltas) / trials) + 5 / trials
    if len(beaten := np.flatnonzero(hits > deltas + chance).tolist()):
        yield (
            f"The attack beats δ at {listing((names[i] for i in beaten), len(beaten))}: "
            "trust the attack's figure there."
        )
