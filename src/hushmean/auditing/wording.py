"""An audit's statements, warnings, assumptions and notes, in plain sentences."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from hushmean.auditing.analysis.figures import BOUND, ESTIMATE, shown
from hushmean.auditing.analysis.insider import noise_cancels
from hushmean.auditing.analysis.leak import Leak, is_judged
from hushmean.auditing.results import (
    MOST_COLUMNS,
    Audit,
    beaten_by_attack,
    helper_count,
    surrounded,
)
from hushmean.auditing.subject import Subject
from hushmean.errors import counted, listing, plural, printable
from hushmean.findings.cautions import repetition, terms_warnings
from hushmean.findings.channels import mask_assumption
from hushmean.findings.phrases import resist_remedy
from hushmean.findings.sentences import is_noisy, result_learned
from hushmean.messages import Finding, flag
from hushmean.protocol.base import GPAC, Masked
from hushmean.protocol.bounds import Bounds
from hushmean.protocol.disclosure import steps_within
from hushmean.protocol.exact import Exact
from hushmean.protocol.paper import OPAC
from hushmean.types import Floats

HEARS = {
    "broadcast": "hears every message of the target node",
    "local": "hears every message of the target node and of that node's neighbours",
    "insider": "hears only the messages on the coalition's own links",
    "global": "hears every message on every link",
}
_READ = 0.99
_TRACED = "an observer who hears a party and all its neighbours can read that party's value"
_UNMASKED = {
    "plain": "every party sends its value to its neighbours",
    "ppac": _TRACED,
    "offset": _TRACED,
    "dp": "whoever hears a party gets noisy readings of its value",
}


def worded(audit: Audit, chance: Callable[[float], str] = shown) -> Audit:
    """The audit with its sentences. `chance` spells each δ in them."""
    subject = audit._subject
    return replace(
        audit,
        statements=(*_for_any_data(audit, subject), *_delta(audit, subject, chance)),
        warnings=(*_exposure(audit, subject), *_other_warnings(audit, subject)),
        assumptions=tuple(_assumptions(audit, subject)),
        notes=tuple(_notes(audit, subject, chance)),
    )


def _for_any_data(audit: Audit, subject: Subject) -> Iterator[str]:
    protocol, query, result = audit.protocol, subject.query, result_learned(subject)
    if query is not None:
        totals = "noisy totals" if protocol.mechanism else "totals"
        by = f", by {listing(dict(query.by))}" if query.by else ""
        result = f"these {totals} of the pooled table{by}: {'; '.join(query.totals_learned)}"
    learned = f"Whatever the data, every party learns {result}."
    if not is_judged(protocol):
        yield f"{learned} What else this protocol gives away is not known."
    elif not subject.masked:
        yield f"{learned} Under {protocol.name}, {_UNMASKED[protocol.name]}."
    else:
        masks = audit._network.masks
        node = int(masks.degrees.argmin())
        partners = [masks.names[i] for i in masks.neighbours(node).tolist()]
        reading = ". Anybody who hears a party learns that party's numbers plus noise"
        heard = reading if isinstance(protocol, GPAC) else ""
        yield f"{learned} Colluders who cut a group off learn its sum{heard}."
        who = "1 party" if len(partners) == 1 else f"{len(partners):,} parties together"
        but = ", under only its own share of the noise" if is_noisy(protocol) else ""
        whose = f"node {printable(masks.names[node])}"
        yield (
            f"{'In a run of all parties, as' if subject.absent else 'As'} few as {who} "
            f"({listing(partners)}) can read the {subject.secret} of {whose}{but}."
        )
    if subject.channels is not None and isinstance(protocol, Masked):
        yield mask_assumption(protocol, subject.channels)
    if protocol.mechanism and audit.differential_privacy is not None:
        yield (
            f"{'The result is' if audit.runs == 1 else f'The {audit.runs:,} results together are'} "
            f"differentially private with ε = {audit.differential_privacy:g} for one "
            f"{'row' if subject.query else 'party'}, against up to "
            f"{counted(protocol.colluders, 'colluder')}."
        )


def _delta(audit: Audit, subject: Subject, chance: Callable[[float], str]) -> Iterator[str]:
    if subject.query is not None:
        yield (
            "With statistics there is no δ: a party's totals are far from evenly spread over their "
            "range, and several totals tell more together than each alone."
        )
    elif audit.judged:
        worst = audit.nodes[audit.worst]
        most = {"exact": "", "bound": "at most ", "estimate": "about "}[worst.kind]
        if audit._estimated:
            most += "about "
        weights = "every weight is 1, and " if subject.weighted else ""
        span = "in one run" if audit.runs == 1 else f"over {audit.runs:,} runs on unchanged values"
        if subject.absent:
            span += f" with {audit.quorum:,} or more parties"
        yield (
            f"If {weights}{_premise(audit)}, then {span} the {audit.observer} observer, helped by "
            f"{_helpers(audit)}, guesses a value to within ±{audit.epsilon:,g} with a chance δ of "
            f"{most}{chance(audit.delta)} at the worst node, {printable(audit.worst)}."
        )


def _premise(audit: Audit) -> str:
    leak = audit._network.leak
    if leak.prior:
        rounded = f", rounded to steps of {leak.prior.step:g}" if leak.prior.rounded else ""
        return f"values are drawn independently from the prior's sample{rounded}"
    if audit.range is None:
        return "nothing is known of any value beforehand, not even a range"
    low, high = audit.range
    if leak.step:
        count = steps_within(leak.width, leak.step)
        return (
            f"values are independent and equally likely to be any of the {count:,} that are "
            f"possible from {low:,.12g} to {high:,.12g}"
        )
    return f"values are independent and spread evenly from {low:,.12g} to {high:,.12g}"


def _helpers(audit: Audit) -> str:
    if count := audit.colluders:
        return "any one party" if count == 1 else f"any {count:,} parties"
    return listing(audit.coalition) or "no party"


def _exposure(audit: Audit, subject: Subject) -> Iterator[Finding]:
    def read(names: Sequence[str]) -> str:
        sure = all(audit.nodes[name].kind == "exact" for name in names)
        whose = f"{plural(len(names), 'node')} {listing(names)}"
        return f"the observer {'can' if sure else 'may'} read the {subject.secret} of {whose}"

    if not audit.exposed:
        return
    remedy = resist_remedy(audit.protocol, max(helper_count(audit), 1))
    if not subject.masked:
        yield Finding("exposed", read(audit.exposed), remedy)
        return
    cut_off = surrounded(audit) & (audit.protocol.colluders < helper_count(audit))
    place = audit.graph.position
    if alone := [name for name in audit.exposed if cut_off[place[name]]]:
        yield Finding("exposed", read(alone), f"{remedy}; or add links, which hushmean plan finds")
    if rest := [name for name in audit.exposed if not cut_off[place[name]]]:
        yield Finding(
            "guessable",
            f"{read(rest)} to within ±{audit.epsilon:,g}, without cutting them off, so "
            f"{flag('--resist')} would not help. The noise, or the spread of the values, is too "
            "small",
        )


def _other_warnings(audit: Audit, subject: Subject) -> Iterator[Finding]:
    protocol = audit.protocol
    if protocol.mechanism and audit.differential_privacy is None:
        yield Finding(
            "too many colluders",
            f"{flag('--dp-epsilon')} holds against {counted(protocol.colluders, 'colluder')}, and "
            f"this audit has more: give {flag(f'--resist {helper_count(audit)}')}",
        )
    if subject.terms is not None:  # all that a party is told, whatever this audit's ε and observer
        told = terms_warnings(subject)
        yield from (found for found in told if not (audit.exposed and found.code == "exposed"))
        return
    # With no range, take candidates 2ε apart. `repetition` puts them a third of the range apart.
    bounds = subject.bounds or Bounds.stated((0, 6 * audit.epsilon))
    if found := repetition(replace(subject, bounds=bounds)):
        yield found


def _assumptions(audit: Audit, subject: Subject) -> Iterator[str]:
    protocol = audit.protocol
    yield f"The {audit.observer} observer {HEARS[audit.observer]}."
    if helper_count(audit):
        chosen = ", chosen against each node in turn" if audit.colluders else ""
        yield f"The observer has the secrets and the messages of {_helpers(audit)}{chosen}."
    else:
        yield (
            "No party helps the observer. A curious neighbour knows more: audit with one colluder."
        )
    if (channels := subject.channels) is not None:
        yield (
            f"The nodes run ratio consensus on {channels.description}. The observer knows the "
            "protocol, the links and which messages arrive."
        )
    elif audit.observer in ("broadcast", "local") and isinstance(protocol, GPAC):
        yield (
            "As in the paper, the observer does not know the graph beyond what it hears, and so "
            "draws no conclusions about unheard messages. If the graph may be known, audit the "
            "global observer."
        )
    else:
        yield "The observer knows the graph and the protocol."
    if protocol.range is None and not audit._network.leak.prior:
        yield (
            "The observer knows nothing of any value beforehand, not even a range. If the range is "
            "public, give it."
        )
    elif subject.query is None:
        yield (
            f"Beforehand the observer knows only that {_premise(audit)}. δ is an average over such "
            "values: an extreme sum gives away the values in it."
        )
        if subject.length > 1:
            yield "δ is for one column. Columns that depend on each other tell more together."
    rounds = protocol.rounds if isinstance(protocol, GPAC) else None
    heard = f"the first {counted(rounds, 'round')}" if rounds else "all rounds"
    if audit.runs == 1:
        yield (
            f"The observer hears {heard} of one run, and learns the result. Repeated runs may "
            "reveal more."
        )
    else:
        yield (
            f"The observer hears {heard} of {audit.runs:,} runs with the same members and values. "
            "Two runs whose members differ by one party give that party's value away."
        )
    yield "Every party follows the protocol."


def _notes(audit: Audit, subject: Subject, chance: Callable[[float], str]) -> Iterator[str]:
    protocol, leak = audit.protocol, audit._network.leak
    if subject.query is not None:
        yield "With statistics no δ is known, so it is reported as 1."
        return
    if len(subject.range_names) > MOST_COLUMNS and subject.ranges_differ:
        yield f"At most the first {MOST_COLUMNS} columns get a figure of their own."
    if subject.channels is not None and audit.judged:
        yield from _remarks_on_channels(audit)
    if audit._coarse:
        yield "The graph is too large to solve exactly, so the figures may be pessimistic."
    if not audit.judged:
        own = isinstance(protocol, OPAC) and protocol.secret_function is not None
        what = "opac with your own secret function" if own else type(protocol).__name__
        yield (
            f"hushmean cannot judge {what}, so it gives δ = {chance(1)}, the only bound it knows. "
            "An attack can show that the protocol leaks, never that it is safe."
        )
    else:
        yield from _remarks_on_figures(audit, leak, chance)
    if audit.attacks is not None:
        yield from _remarks_on_attack(audit, audit.attacks)


def _remarks_on_channels(audit: Audit) -> Iterator[str]:
    yield (
        "On one-way, lossy or changing links, δ is the global observer's figure for reliable "
        "two-way links, as a bound: no way of mixing tells that observer more."
    )
    if audit._estimated:
        yield "That figure is approximate. A simulated attack can check it."
    if audit.observer != "global":
        yield (
            f"hushmean cannot judge how much less the {audit.observer} observer learns on such "
            "links, so δ and any attack are the global observer's."
        )


def _remarks_on_figures(audit: Audit, leak: Leak, chance: Callable[[float], str]) -> Iterator[str]:
    protocol, kinds = audit.protocol, audit.nodes.kinds[~np.isnan(audit.deltas)]
    if absent := audit._subject.absent:
        yield (
            f"The quorum lets {absent:,} of the parties stay away. "
            "Each figure covers every such run, and may be pessimistic."
        )
    elif not audit.exhaustive:
        yield (
            f"The search was not exhaustive: there are too many coalitions of {audit.colluders}. "
            "Each figure is instead one that covers them all, and may be pessimistic."
        )
    if (kinds == BOUND).any():
        yield "A bound is at least the true δ, and may be well above it."
    if (kinds == ESTIMATE).any():
        yield "A δ marked as an estimate is approximate. A simulated attack can check it."
    if leak.needs_bound and not leak.prior:
        yield (
            "With masks this small, or noise of this law, the best attack is not linear. "
            "So δ is a proven bound where it would otherwise be an estimate."
        )
    if leak.prior and leak.mask and audit.delta > 1.25 * (audit.floor or 1):
        yield "Under a prior, opac's bound is loose for little noise or many runs. Try an attack."
    if leak.prior and leak.prior.rounded:
        yield (
            f"The prior was rounded to steps of {leak.prior.step:g}. An observer who knows the "
            "very values of the sample, to their last digit, can learn more from a sum."
        )
    if audit.observer == "broadcast" and noise_cancels(leak) and not audit._network.channels:
        yield (
            f"This figure assumes that the graph is secret. Under {protocol.name}, an observer "
            "who knows that the nodes mix quickly can remove the noise from one node's messages."
        )
    if audit.blind == 1:
        yield "±ε covers every possible value, so even a blind guess is always right."
    if protocol.mechanism is not None:
        yield "δ and the floor are those of the exact result. The added noise can only lower them."
    elif audit.differential_privacy is not None:
        change = "1" if protocol.range is None else "the range's width"
        yield (
            f"dp is differentially private with ε = {shown(audit.differential_privacy)} for a "
            f"value that changes by {change}. Its mean is noisy, so δ may be under the floor."
        )
    if isinstance(protocol, Exact) and protocol.range is None and not leak.prior:
        ends = f"{chance(0)} or {chance(1)}"
        yield f"With no range, a sum says nothing of its parts, so δ is {ends}. Give the range."
    if leak.shortened:
        yield (
            "The noise fades slowly, so the figures assume that the observer listens until the "
            "noise has gone."
        )


def _remarks_on_attack(audit: Audit, hits: Floats) -> Iterator[str]:
    names, deltas = audit.graph.names, audit.deltas
    if skipped := int((np.isnan(hits) & ~np.isnan(deltas)).sum()):
        tried = "one small run was" if audit._subject.absent else "the worst coalitions were"
        yield f"Only {tried} simulated, which leaves {skipped:,} of the nodes unattacked."
    if not audit.judged and len(read := np.flatnonzero(hits >= _READ).tolist()):
        yield f"The attack reads the value of {listing((names[i] for i in read), len(read))}."
    if beaten := beaten_by_attack(audit):
        yield f"The attack beats δ at {listing(beaten)}: trust the attack's figure there."
