"""What `--explain` adds: who learns what, and then δ with its assumption."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from hushmean.errors import counted, listing, printable
from hushmean.findings.cautions import LIKELY, repetition, weak_masks, weak_noise
from hushmean.findings.chances import COLUMNS_NAMED, Chance, chances, possible_values
from hushmean.findings.channels import channel_lines
from hushmean.findings.exposure import Guarantee, shown_by_noise
from hushmean.findings.phrases import amount, percent
from hushmean.findings.setting import Setting
from hushmean.findings.training import training_explanation
from hushmean.messages import flag
from hushmean.protocol.base import GPAC, SIGMA_PER_WIDTH, Protocol
from hushmean.protocol.bounds import EPSILON_PER_WIDTH
from hushmean.protocol.paper import PPAC, Plain
from hushmean.protocol.rivals import DP, Offset

if TYPE_CHECKING:
    from hushmean.computations.statistics.query import Query

_UNMASKED = (PPAC, Offset, DP)


def explanation(setting: Setting, found: Guarantee, read_by: tuple[str, ...]) -> Iterator[str]:
    if setting.training:
        yield from training_explanation(setting.training)
        return
    yield what_is_learned(setting)
    yield who_reads(setting, read_by)
    if setting.channels is not None:
        yield from channel_lines(setting.protocol, setting.channels)
    if found.exposure:
        yield _about_exposure(setting, found.exposure)
    if setting.query is not None and setting.protocol.mechanism is None:
        yield _after_own_rows(setting.query)
    elif setting.protocol.mechanism is None and setting.stated:
        yield from _about_delta(setting)


def _about_exposure(setting: Setting, exposure: float) -> str:
    shown = shown_by_noise(setting)
    numbers = counted(setting.length if setting.query is None else setting.query.length, "number")
    return (
        f"The exposure is {100 * exposure:.3g}%, for {counted(setting.runs, 'run')} and {numbers} "
        f"a party. The noise lets each number show with a chance of {100 * shown:.3g}%, and the "
        "rest is the chance that the masks reveal anything. Repeats on the same values add to both."
    )


def _about_delta(setting: Setting) -> Iterator[str]:
    found = chances(setting)
    own_exposed = setting.party is not None and setting.party in setting.exposed
    if own_exposed or repetition(setting) or min(chance.delta for chance in found) >= 1:
        return
    yield delta_line(setting, found)
    audit = flag("hushmean audit --prior FILE", python="hm.audit with a `prior`")
    yield (
        "Real values are seldom spread so evenly, and are then far easier to guess: "
        f"{audit} measures that on a sample."
    )


def result_learned(setting: Setting) -> str:
    """What every party learns, in a run without statistics."""
    if setting.weighted:
        return "the weighted mean and the sum of the weights"
    return "a noisy mean" if is_noisy(setting.protocol) else "the mean"


def is_noisy(protocol: Protocol) -> bool:
    """Whether noise stays in the result by design."""
    return not getattr(protocol, "keeps_mean", True)


def what_is_learned(setting: Setting) -> str:
    protocol, query, result = setting.protocol, setting.query, result_learned(setting)
    if query is not None:
        from hushmean.findings.small_groups import totals_learned

        result = totals_learned(query, is_noisy(protocol))
    if mechanism := protocol.mechanism:
        unit = "all of one party's values" if query is None else "any one row, added or removed"
        whole = "The result, counts included, is" if query and query.grouped else "The result is"
        return (
            f"Every party learns {result}. {whole} differentially private at "
            f"ε = {mechanism.epsilon:g} for {unit}, whatever the data, against up to "
            f"{counted(protocol.colluders, 'colluder')}; each new result spends that ε again."
        )
    if not isinstance(protocol, GPAC) or not (setting.masked or type(protocol) in _UNMASKED):
        return f"Every party learns {result}."
    noise = f"noise of {SIGMA_PER_WIDTH} times the range"
    if protocol.sigma is not None:
        noise = f"noise of σ = {protocol.sigma:g}"
    if query is None:
        return f"Every party learns {result}, and hears each neighbour's value under {noise}."
    heard = "It also hears each neighbour's totals, under noise in proportion to their ranges"
    return f"Every party learns {result}. {heard}."


def who_reads(setting: Setting, read_by: tuple[str, ...]) -> str:
    """`read_by` is a smallest coalition that reads the setting's party, if it has one."""
    protocol, secret = setting.protocol, setting.secret
    whose = "a party's" if setting.party is None else "this party's"
    if type(protocol) is Plain:
        return f"There is no noise: any neighbour reads {whose} {secret}."
    if not setting.masked and type(protocol) not in _UNMASKED:
        return (
            "This protocol's privacy cannot be judged: someone who hears every message may read "
            f"every party's {secret}."
        )
    if weak_noise(setting) > LIKELY:
        return f"That noise is too small to count on: one neighbour may read {whose} {secret}."
    if type(protocol) is DP:
        return f"That noise is never taken back, so no coalition reads {whose} {secret} exactly."
    if not setting.masked:
        return (
            f"The noise is taken back in the open, so whoever hears both a party and all its "
            f"neighbours reads its {secret}."
        )
    if weak_masks(setting) > LIKELY:
        return (
            "The masks are too small to count on: someone who hears every message may read "
            f"{whose} {secret} with no help."
        )
    pooled = "sum" if setting.query is None else "totals"
    some = "parties" if setting.query and setting.query.by else "group"
    groups = f"Colluders also learn the {pooled} of any {some} that they cut off from the rest"
    sure = f"To read {whose} {secret} whatever the data, they must surround that party"
    if protocol.mechanism is not None:
        groups = "More colluders leave less noise"
        sure = f"They read {whose} {secret} under little or no noise if they surround that party"
    fewest = int(setting.partners.min())
    if setting.party is not None:
        takes = f"{counted(len(read_by), 'colluder')}: {listing(read_by)}"
    elif fewest == setting.count - 1:
        takes = "both others" if fewest == 2 else f"all {fewest:,} others"
    else:
        takes = f"all who share a mask with it: {fewest:,} or more"
    if setting.absent:
        takes += (
            f"; in a smallest run that may finish, of {setting.fewest:,} parties, it takes at "
            f"least {min(fewest, setting.partners_kept):,}"
        )
    heavy = " The larger a party's share of the weights, the more the mean says of its value."
    return f"{groups}. {sure}, which takes {takes}.{heavy if setting.weighted else ''}"


def _after_own_rows(query: "Query") -> str:
    subtract = "A party can subtract its own rows from the totals"
    if not query.grouped:
        return f"{subtract}, which leaves the totals of all other parties."
    if (left := query.rule.fewest_parties - 1) == 0:
        return "Totals that are shown may be those of one party alone."
    colluders = f" {left:,} colluding parties could work out another's totals." if left > 1 else ""
    rows = counted(max(left, query.min_others), "row")
    return f"{subtract}, which may leave as few as {rows} of the others.{colluders}"


def delta_line(setting: Setting, found: list[Chance]) -> str:
    """δ for each column, in its own units, in one sentence with all that it assumes."""
    spread = "spread evenly over their range"
    if (counts := possible_values(setting)) is not None:
        possible = f"{counts[0]:,.0f} " if counts.min() == counts.max() else ""
        spread = f"spread evenly over the {possible}possible values"
    widths, columns = setting.widths, setting.columns
    whose = "this party's" if setting.party is not None else "a party's"
    if setting.party is None and len(setting.exposed):
        whose = "an unexposed party's"
    near = [f"±{amount(EPSILON_PER_WIDTH * width)}" for width in widths[:COLUMNS_NAMED].tolist()]
    if widths.min() == widths.max() and len(set(found)) == 1:
        parts = [f"value to within {near[0]} {_rate(found[0])}"]
    elif len(found) == len(widths):
        names = list(map(printable, columns)) or [f"column {i}" for i in range(len(widths))]
        parts = [
            f"{name} to within {reach} {_rate(chance)}"
            for name, reach, chance in zip(names, near, found, strict=True)
        ]
    else:
        ends = (amount(EPSILON_PER_WIDTH * end) for end in (widths.min(), widths.max()))
        reach = "from ±{} to ±{}".format(*ends)
        parts = [f"value to within 1% of its column's range ({reach}) {_rate(found[0])}"]
    weights = ", given a weight of 1" if setting.weighted else ""
    helped = " and has one party's help" if setting.masked else ""
    return (
        f"If all values are independent{weights} and {spread}, someone who hears every message of "
        f"one run{helped} guesses {whose} {', and '.join(parts)}."
    )


def _rate(chance: Chance) -> str:
    return f"at most {percent(chance.delta)} of the time (a blind guess: {percent(chance.blind)})"
