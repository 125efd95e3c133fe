"""The line that every run prints: what the others learn, whatever the data."""

from hushmean.errors import counted
from hushmean.findings.exposure import Guarantee
from hushmean.findings.phrases import if_alike, percent
from hushmean.findings.setting import Setting
from hushmean.findings.training import training_headline
from hushmean.messages import flag
from hushmean.protocol.paper import PPAC, Plain
from hushmean.protocol.rivals import DP, Offset


def headline(setting: Setting, found: Guarantee) -> str:
    if setting.training:
        return training_headline(setting.training, setting.protocol.colluders)
    if mechanism := setting.protocol.mechanism:
        unit = "all of one party's values" if setting.query is None else "any one row"
        return (
            f"The result is differentially private at ε = {mechanism.epsilon:g} for {unit}, "
            f"against up to {counted(setting.protocol.colluders, 'colluder')}. "
            "Each new result spends that ε again."
        )
    if not setting.masked:
        return _without_masks(setting)
    if not setting.stated:
        return "No guarantee holds, because the range is taken from the private values."
    if found.exposure is None or found.is_large:
        return _without_a_figure(setting, found)
    learned = f"only {_result(setting)}"
    if found.exposure:
        numbers = "values" if setting.query is None else "parties' own totals"
        learned += f" and, at worst, a random {percent(found.exposure)} of the {numbers}"
    if setting.runs > 1 and found.exposure:
        learned += f" in {setting.runs:,} runs"
    alike = if_alike(setting.query is not None)
    if found.colluders == 2:
        return f"A party acting alone learns {learned}. {alike}"
    if found.colluders > 1:
        return f"Fewer than {found.colluders:,} colluding parties learn {learned}. {alike}"
    return f"An eavesdropper learns {learned}, but a single party may learn more. {alike}"


def _result(setting: Setting) -> str:
    if setting.query is None:
        return "the weighted mean with its total weight" if setting.weighted else "the mean"
    return setting.query.result_learned


def _without_a_figure(setting: Setting, found: Guarantee) -> str:
    cause = "these settings"
    if found.exposure is None:
        cause = "this noise law"
    elif setting.runs > 1:
        cause = f"{setting.runs:,} runs"
    return (
        f"With {cause}, no small bound on what opac reveals holds for all data. "
        f"Use {flag('--protocol exact')}, or measure the risk with "
        f"{flag('hushmean audit', python='hm.audit')}."
    )


def _without_masks(setting: Setting) -> str:
    protocol, secret = setting.protocol, setting.secret
    if type(protocol) is Plain:
        return f"There is no noise: any neighbour reads a party's {secret}."
    if type(protocol) in (PPAC, Offset):
        return (
            f"Under {protocol.name}, whoever hears both a party and all its neighbours reads that "
            f"party's {secret}."
        )
    if type(protocol) is DP:
        return (
            f"Under dp, the others learn each party's {secret} plus noise, which hides little if "
            "it is small. The noise also stays in the result."
        )
    return (
        "This protocol's privacy cannot be judged: someone who hears every message may read "
        f"every party's {secret}."
    )
