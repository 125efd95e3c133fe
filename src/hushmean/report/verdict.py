"""An audit's findings in plain words."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hushmean.errors import listing
from hushmean.privacy.analysis.figures import BOUND, shown
from hushmean.privacy.results import Audit
from hushmean.privacy.wording import HEARS
from hushmean.report.exposure import Exposure
from hushmean.studies.outcomes import Comparison, Outcome

_NEAR_FLOOR = 1.25
_LIKELY = 0.5


@dataclass(frozen=True)
class Verdict:
    """`tone` is "good" only if nothing more is leaked than the result must, to any listener."""

    tone: Literal["good", "neutral", "caution", "alert", "unknown"]
    headline: str
    sentences: list[str]


def percent(chance: float) -> str:
    """A chance, rounded toward less privacy.

    >>> percent(0.115401), percent(1.0), percent(2e-7), percent(0)
    ('11.6%', '100%', '0.00002%', '0%')
    """
    least = max(chance, 1e-12) if chance else 0
    return f"{100 * float(shown(least, 3)):.12f}".rstrip("0").rstrip(".") + "%"


def counted(count: int, one: str, many: str) -> str:
    return f"{count:,} {one if count == 1 else many}"


def observer_sentence(audit: Audit) -> str:
    sentence = f"This is against an observer who {HEARS[audit.observer]}"
    if audit.colluders:
        helpers = "one party" if audit.colluders == 1 else f"{audit.colluders:,} parties"
        return f"{sentence}, and has the help of any {helpers}."
    if audit.coalition:
        return f"{sentence}, and has the help of {listing(audit.coalition, len(audit.coalition))}."
    return f"{sentence}, with no party's help."


def verdict_on(audit: Audit, exposure: Exposure) -> Verdict:
    if not audit.judged:
        warning = (
            "hushmean cannot work out how well this protocol hides a value. Treat every party as "
            "exposed. An attack that fails does not show that a better one would."
        )
        return Verdict(
            "unknown", "Privacy could not be judged", [warning, observer_sentence(audit)]
        )
    sentences, everyone = list(_findings(audit, exposure)), len(audit.nodes)
    if exposed := len(audit.exposed):
        share = "All" if exposed == everyone else f"{exposed:,} of"
        # A bound of 1 is the lack of a proof of safety, not a proof of the opposite.
        proved = (audit.nodes.kinds[exposure.to_observer] != BOUND).all()
        verb = "may be" if not proved else "is" if exposed == 1 else "are"
        return Verdict("alert", f"{share} {everyone:,} parties {verb} exposed", sentences)
    if audit.delta >= _LIKELY:
        return Verdict(
            "alert", f"A guess can succeed {percent(audit.delta)} of the time", sentences
        )
    if audit.attacks is not None and audit.trials:
        luck = 5 * np.sqrt(audit.deltas / audit.trials) + 5 / audit.trials
        if (audit.attacks > audit.deltas + luck).any():
            return Verdict("alert", "A real attack did better than these figures allow", sentences)
    if open_to_one := int(exposure.to_neighbour.sum()):
        who = counted(open_to_one, "party is", "parties are")
        return Verdict("caution", f"{who} open to a curious neighbour", sentences)
    near_floor = audit.floor is not None and audit.delta <= _NEAR_FLOOR * audit.floor
    if near_floor and audit.observer == "global" and not audit.groups:
        return Verdict("good", "This observer learns little beyond the result", sentences)
    headline = f"No party is exposed, and the worst risk is {percent(audit.delta)}"
    return Verdict("caution", headline, sentences)


def _findings(audit: Audit, exposure: Exposure) -> Iterator[str]:
    yield observer_sentence(audit)
    risk = ["Count on it to learn an exposed party's value."] * bool(audit.exposed)
    if len(rest := audit.deltas[audit.deltas < 1]):
        blind = "" if audit.blind is None else f", against {percent(audit.blind)} for a blind guess"
        risk.append(
            f"Its chance of guessing {'any other' if audit.exposed else 'a given'} party's value "
            f"to within ±{audit.epsilon:.3g} is {percent(rest.max())} at worst{blind}."
        )
    if groups := sum(len(group.nodes) > 1 for group in audit.groups):
        risk.append(f"It can learn the total of {counted(groups, 'group', 'groups')}.")
    if audit.floor is None:
        risk.append("No range was given, so this leaves out what it knows beforehand.")
    if audit.observer != "global":
        risk.append("An observer who hears every link may learn more.")
    elif not audit.coalition:
        risk.append("With a party's help it may learn more.")
    yield " ".join(risk)
    if open_to_one := int(exposure.to_neighbour.sum()):
        yield open_to_a_neighbour(open_to_one)
    if exposure.links:
        links = f"Adding {counted(len(exposure.links), 'link', 'links')}, listed below, would"
        if exposure.covered is None or exposure.covered.exposed:
            yield f"{links} cover those who have too few neighbours."
        else:
            worst = percent(exposure.covered.delta)
            yield f"{links} leave nobody exposed, and a worst risk of {worst}."


def open_to_a_neighbour(count: int) -> str:
    return f"One curious neighbour could read the value of {counted(count, 'party', 'parties')}."


def comparison_verdict(found: Comparison) -> Verdict:
    """Which protocols find the mean, and which of those hold against the global observer."""
    missing = [o for o in found if o.misses]
    unjudged = [o for o in found if not o.risks["global"].judged]
    falling = [o for o in found if o.risks["global"].delta >= _LIKELY and o not in unjudged]
    sound = [o for o in found if o not in missing + unjudged + falling]
    faults = " ".join(
        text.format(_joined(outcomes))
        for text, outcomes in (
            ("Under {} the parties miss the true mean.", missing),
            ("Under {} an eavesdropper on every link can guess their values.", falling),
            ("hushmean cannot judge {}, so do not count on privacy there.", unjudged),
        )
        if outcomes
    )
    if not sound:
        return Verdict("alert", "No protocol both finds the mean and hides the values", [faults])
    worst = max(outcome.risks["global"].delta for outcome in sound)
    sentences = [
        faults,
        f"Under {_joined(sound)} that eavesdropper guesses a value to within ±{found.epsilon:g} "
        f"with a chance of {percent(worst)} at worst, against {percent(found.blind)} for a blind "
        "guess, as long as no party helps it.",
    ]
    if open_to_one := max(len(outcome.protocol.exposed(found.graph)) for outcome in sound):
        sentences.append(open_to_a_neighbour(open_to_one))
    verbs = "finds the mean and withstands" if len(sound) == 1 else "find the mean and withstand"
    headline = f"Only {_joined(sound)} {verbs} an eavesdropper"
    return Verdict("caution" if open_to_one else "neutral", headline, sentences)


def _joined(outcomes: list[Outcome]) -> str:
    *first, last = (outcome.name for outcome in outcomes)
    return f"{', '.join(first)} and {last}" if first else last
