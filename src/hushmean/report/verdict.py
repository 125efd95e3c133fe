"""A headline over a run's own statement and warnings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from hushmean.auditing.analysis.figures import BOUND, shown
from hushmean.auditing.results import Audit, beaten_by_attack
from hushmean.errors import plural
from hushmean.findings.cautions import LIKELY, seeded_noise, weak_masks, weak_noise
from hushmean.findings.channels import channel_lines
from hushmean.findings.exposure import SMALL
from hushmean.findings.sentences import is_noisy
from hushmean.findings.summary import Summary
from hushmean.protocol.paper import PPAC, Plain
from hushmean.protocol.rivals import Offset
from hushmean.report.exposure import Exposure
from hushmean.simulation.result import Average
from hushmean.studies.outcomes import Comparison, Outcome

Tone = Literal["good", "neutral", "caution", "alert", "unknown"]

_UNJUDGED = "Privacy could not be judged"
_NEAR_FLOOR = 1.25


@dataclass(frozen=True)
class Verdict:
    """`tone` is "good" only if nothing more is leaked than the result must, to any listener."""

    tone: Tone
    headline: str
    sentences: list[str]
    warnings: Sequence[str]


def percent(chance: float) -> str:
    """A chance, rounded toward less privacy.

    >>> percent(0.115401), percent(1.0), percent(2e-7), percent(0)
    ('11.6%', '100%', '0.00002%', '0%')
    """
    least = max(chance, 1e-12) if chance else 0
    return f"{100 * float(shown(least, 3)):.12f}".rstrip("0").rstrip(".") + "%"


def verdict_on(audit: Audit, exposure: Exposure, more_warnings: Sequence[str] = ()) -> Verdict:
    sentences = [*audit.statements, *_remarks(audit, exposure)]
    warnings = [*audit.warnings, *more_warnings]
    return Verdict(*_heading(audit, exposure, warnings), sentences, warnings)


def _heading(audit: Audit, exposure: Exposure, warnings: Sequence[str]) -> tuple[Tone, str]:
    if not exposure.judged:
        return "unknown", _UNJUDGED
    if audit.exposed:
        # A bound of 1 is the lack of a proof of safety, not a proof of the opposite.
        proved = (audit.nodes.kinds[exposure.to_observer] != BOUND).all()
        return "alert", _exposed(len(audit.exposed), len(audit.nodes), bool(proved))
    if not audit.judged:
        return "caution", "No δ is given with statistics"
    if audit.delta >= LIKELY:
        return "alert", f"A guess can succeed {percent(audit.delta)} of the time"
    if beaten_by_attack(audit):
        return "alert", "A real attack did better than these figures allow"
    if open_to_one := int(exposure.to_neighbour.sum()):
        who = "1 party is" if open_to_one == 1 else f"{open_to_one:,} parties are"
        return "caution", f"{who} open to a curious neighbour"
    if warnings:
        return "caution", _warned(warnings)
    near_floor = audit.floor is not None and audit.delta <= _NEAR_FLOOR * audit.floor
    if near_floor and audit.observer == "global" and not audit.groups:
        return "good", "If values are as assumed, this observer learns little beyond the result"
    return "caution", "No party is exposed to this observer"


def _exposed(count: int, everyone: int, proved: bool = True) -> str:
    verb = "may be" if not proved else "is" if count == 1 else "are"
    return f"{'All' if count == everyone else f'{count:,} of'} {everyone:,} parties {verb} exposed"


def _warned(warnings: Sequence[str]) -> str:
    return f"Read the {plural(len(warnings), 'warning')} before you rely on this"


def _remarks(audit: Audit, exposure: Exposure) -> Iterator[str]:
    """The facts from the audit's tables that its statements leave out."""
    if not exposure.judged:
        yield (
            "Treat every party as exposed. One failed attack does not show that every attack would "
            "fail."
        )
        return
    if audit.judged and audit.exposed and len(rest := audit.deltas[audit.deltas < 1]):
        yield f"On that assumption, δ is up to {percent(rest.max())} for the parties not exposed."
    if audit.observer != "global":
        yield "An observer who hears every link may learn more."
    elif not audit.coalition:
        yield "With a party's help it may learn more."
    if open_to_one := int(exposure.to_neighbour.sum()):
        who = "1 party" if open_to_one == 1 else f"{open_to_one:,} parties"
        yield f"One curious neighbour could read the value of {who}. {exposure.remedy}."


def average_verdict(
    average: Average, privacy: Summary, exposure: Exposure, seeded: bool
) -> Verdict:
    setting, statement, warnings = privacy.setting, privacy.statement, list(privacy.warnings)
    protocol = setting.protocol
    if seeded and not average.live and is_noisy(protocol):
        warnings.append(seeded_noise())
    heading: tuple[Tone, str]
    if not exposure.judged:
        heading = "unknown", _UNJUDGED
    elif type(protocol) in (Plain, PPAC, Offset):
        heading = "alert", "An eavesdropper on every link reads what each party puts in"
    elif max(weak_noise(setting), weak_masks(setting)) > LIKELY:
        heading = "alert", "The noise or the masks are too small to hide the values"
    elif average.exposed:
        heading = "alert", _exposed(len(average.exposed), average.nodes)
    elif warnings:
        heading = "caution", _warned(warnings)
    elif mechanism := protocol.mechanism:
        heading = "neutral", f"The result is differentially private at ε = {mechanism.epsilon:g}"
    elif average.exposure is not None and average.exposure <= SMALL:
        heading = "neutral", "No party is exposed to one neighbour"
    else:
        heading = "caution", "No small bound holds for this run"
    tone, headline = heading
    links = channel_lines(protocol, setting.channels) if setting.channels else ()
    return Verdict(tone, headline, [*statement.lines, *links], warnings)


def comparison_verdict(found: Comparison) -> Verdict:
    """Which protocols find the mean, and which of those hold against the global observer."""
    privacy = found.privacy.for_filing()
    inexact = [o for o in found if o.misses]
    unjudged = [o for o in found if not o.risks["global"].judged]
    guessable = [o for o in found if o.risks["global"].delta >= LIKELY and o not in unjudged]
    sound = [o for o in found if o not in inexact + unjudged + guessable]
    faults = " ".join(
        text.format(_joined(outcomes))
        for text, outcomes in (
            ("Under {} the parties miss the true mean.", inexact),
            ("Under {} an eavesdropper on every link can guess their values.", guessable),
            ("hushmean cannot judge {}, so do not count on privacy there.", unjudged),
        )
        if outcomes
    )
    first, *rest = privacy.statement.lines
    sentences = [f"Under opac, the default: {first[0].lower()}{first[1:]}", *rest, faults]
    if not sound:
        headline = "No protocol both finds the mean and hides the values"
        return Verdict("alert", headline, sentences, privacy.warnings)
    s, rated = "s" if len(sound) == 1 else "", found.gives_delta
    feat = f"withstand{s} an eavesdropper" if rated else f"mask{s} the values"
    headline = f"Only {_joined(sound)} find{s} the mean and {feat}"
    tone: Tone = "neutral" if rated and not privacy.warnings else "caution"
    return Verdict(tone, headline, sentences, privacy.warnings)


def _joined(outcomes: list[Outcome]) -> str:
    *first, last = (outcome.name for outcome in outcomes)
    return f"{', '.join(first)} and {last}" if first else last
