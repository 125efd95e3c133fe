"""Warnings about terms that give away more than a party would expect, or spoil the result."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hushmean.errors import listing, printable
from hushmean.findings.chances import continuous_delta, first_message
from hushmean.findings.phrases import amount, percent, resist_remedy
from hushmean.findings.setting import BLIND, Setting
from hushmean.findings.training import training_warnings
from hushmean.messages import Finding, flag
from hushmean.protocol.base import GPAC
from hushmean.protocol.bounds import EPSILON_PER_WIDTH, Bounds
from hushmean.protocol.disclosure import normal_hit
from hushmean.protocol.exact import Exact
from hushmean.protocol.mixing import planned_rounds
from hushmean.protocol.noise.laws import ROOT_3, Laplace, Uniform
from hushmean.protocol.paper import OPAC
from hushmean.protocol.rivals import DP
from hushmean.topology.spectrum import dense_spectrum
from hushmean.topology.weights import dense_metropolis
from hushmean.types import Floats

LIKELY = 0.5
_EXPOSED_NAMED = 20
_AMPLE_MASKS = 1e4  # range widths: the default
_DISTINGUISHABLE = 0.25  # the total variation between two candidates' messages
_MANY_READINGS = 10
_SMALL_GROUP = 3
_WEAK_EPSILON = 5  # past this, exp(ε) times a blind guess's chance is well over 1
_MOST_NODES_SOLVED = 1000


def privacy_warnings(setting: Setting) -> Iterator[Finding]:
    if not setting.stated:
        yield Finding(
            "range from data",
            "the range is taken from the data, so the run can reveal the smallest and the largest "
            "value",
            f"Give a public range with {flag('--range LO HI')}",
        )
    yield from _exposure(setting)
    guess = f"may guess a party's {setting.secret} to within 1% of the range up to"
    if (heard := weak_noise(setting)) and isinstance(setting.protocol, GPAC):
        yield Finding(
            "weak noise",
            f"the noise is small for this range (σ = {setting.protocol.sigma:g}): from the first "
            f"message, a neighbour {guess} {percent(heard)} of the time",
            f"Leave {flag('--sigma')} out, or use exact",
        )
    if heard <= LIKELY and (traced := weak_masks(setting)):
        yield Finding(
            "weak masks",
            f"the masks are small for this range: someone who hears every message {guess} "
            f"{percent(traced)} of the time",
            f"Leave {flag('--mask-scale')} and {flag('--sigma')} out, or use exact",
        )
    if found := repetition(setting):
        yield found
    query, mechanism = setting.query, setting.protocol.mechanism
    weak = mechanism is not None and mechanism.epsilon > _WEAK_EPSILON
    if query is not None:
        from hushmean.findings.small_groups import fine_bins, fine_groups, noisy_party_count

        if query.needs("bins") and (mechanism is None or weak):
            yield from fine_bins(query, noisy=weak)
        if mechanism is None:
            yield from fine_groups(query)
        yield from noisy_party_count(setting)
    if mechanism and weak:
        yield Finding(
            "weak epsilon",
            f"{flag(f'--dp-epsilon {mechanism.epsilon:g}')} promises next to nothing: the result "
            f"may raise the odds on a guess by a factor of exp({mechanism.epsilon:g})",
            "Use an ε of about 1",
        )
    if setting.training:
        yield from training_warnings(setting.training)


def seeded_noise() -> Finding:
    return Finding(
        "seeded noise",
        "this run had a seed, and whoever knows or guesses it can remove the noise",
        f"Leave {flag('--seed')} out for a private result",
    )


def _exposure(setting: Setting) -> Iterator[Finding]:
    exposed, party, remedy = setting.exposed, setting.party, resist_remedy(setting.protocol)
    if party is not None and party in exposed:
        text = f"this party is exposed: one neighbour alone can read its {setting.secret}"
        yield Finding("exposed", text, remedy)
    elif count := len(exposed):
        who = "1 node is" if count == 1 else f"{count:,} nodes are"
        names = listing((setting.names[int(i)] for i in exposed), count, _EXPOSED_NAMED)
        text = f"{who} exposed: one neighbour alone can read the {setting.secret} of {names}"
        yield Finding("exposed", text, remedy)


def weak_noise(setting: Setting) -> float:
    """δ from a first message alone, if that is well above a blind guess's; else 0."""
    protocol = setting.protocol
    if not isinstance(protocol, GPAC) or protocol.sigma is None or setting.bounds is None:
        return 0.0
    heard = first_message(protocol, float(setting.widths.max()))
    return heard if heard > 2.5 * BLIND else 0.0


def weak_masks(setting: Setting) -> float:
    """δ, if larger masks would lower it by more than a blind guess's chance; else 0."""
    protocol, width = setting.protocol, float(setting.widths.max())
    if not setting.masked or not isinstance(protocol, OPAC) or setting.bounds is None:
        return 0.0
    if protocol.mask_scale is None:  # the default masks dwarf the noise, so only that can be small
        return 0.0
    delta = continuous_delta(setting, width)
    ample = continuous_delta(setting, width, mask_scale=_AMPLE_MASKS * width)
    return delta if delta > ample + BLIND else 0.0


def repetition(setting: Setting) -> Finding | None:
    """A warning if many noisy readings tell two candidates for a party's values apart.

    Two candidates drawn evenly lie a third of the range apart on average, and 1/√6 of it in
    root mean square. A uniform reading rules the wrong one out whenever it falls past an edge.
    """
    protocol, readings = setting.protocol, setting.length * setting.runs
    noisy = isinstance(protocol, DP) or setting.masked
    if not isinstance(protocol, GPAC) or not noisy or setting.query or readings < _MANY_READINGS:
        return None
    if protocol.sigma is not None and setting.bounds is None:
        return None
    ratio = (setting.widths / protocol.noise_size(setting.widths)).clip(None, 1e6)
    apart = math.sqrt(readings * np.mean(ratio**2) / 6 * (1 + (type(protocol.law) is Laplace)))
    smooth = float(normal_hit(apart / 2, 1)) > _DISTINGUISHABLE
    edged = -math.expm1(-readings * ratio.mean() / (6 * ROOT_3)) > _DISTINGUISHABLE
    if not smooth and not (edged and type(protocol.law) is Uniform):
        return None
    counts = {"numbers": setting.length, "runs on unchanged values": setting.runs}
    over = " and ".join(f"{count:,} {what}" for what, count in counts.items() if count > 1)
    remedy = f"Use {flag('--protocol exact')}"
    return Finding(
        "repetition",
        f"over {over}, the small leaks of {protocol.law.name} noise add up: a neighbour who has a "
        "few candidates for a party's values may tell which one is right",
        remedy if smooth else f"{remedy}, or {flag('--noise normal')}",
    )


def terms_warnings(setting: Setting) -> tuple[Finding, ...]:
    """All that real parties are told before a run."""
    return (*privacy_warnings(setting), *_roster_warnings(setting))


def _roster_warnings(setting: Setting) -> Iterator[Finding]:
    """Warnings for real parties. A simulation finds the same faults in its data and result."""
    yield from _few_partners(setting)
    query = setting.query
    if query is not None and setting.protocol.mechanism is None:
        from hushmean.findings.small_groups import few_rows

        if found := few_rows(query, (setting.fewest - 1) * query.max_rows, "any party"):
            yield found
    if setting.bounds is not None and setting.stated:
        yield from _useless_result(setting, setting.bounds)


def _few_partners(setting: Setting) -> Iterator[Finding]:
    masks, party, others = setting.mask_graph, setting.party, setting.count - 1
    if not setting.masked or masks is None or setting.pockets is None:
        return
    remedy = f"Use a roster with {flag('--resist T')}, which protects against any T colluders"
    between_two = np.flatnonzero((masks.degrees == 2) & (others >= 4))
    if party is None:
        if len(between_two):
            names = listing((setting.names[int(i)] for i in between_two), len(between_two))
            yield Finding(
                "surrounded",
                f"of {setting.count:,} parties, two colluders are enough to read the "
                f"{setting.secret} of any of {names}",
                remedy,
            )
        return
    if party in between_two:
        pair = " and ".join(printable(setting.names[i]) for i in masks.neighbours(party).tolist())
        yield Finding(
            "surrounded",
            f"this party is surrounded: {pair} together can read its {setting.secret}, although "
            f"{setting.count:,} parties take part",
            remedy,
        )
    size, colluder = (int(each[party]) for each in setting.pockets)
    if 1 < size <= _SMALL_GROUP and 2 * size <= others:
        yield Finding(
            "cut off",
            f"{printable(setting.names[colluder])} alone can learn the sum of a group of {size} "
            "that includes this party",
            remedy,
        )


def _useless_result(setting: Setting, bounds: Bounds) -> Iterator[Finding]:
    protocol, query, degree = setting.protocol, setting.query, int(setting.degrees.max())
    if isinstance(protocol, Exact) and query is None:
        margin = protocol.margin(bounds, setting.fewest, setting.length)
        if margin is not None and (2 * margin > bounds.width).any():
            yield Finding(
                "noisy result",
                "the noise drowns the mean: its 95% interval is wider than the range",
                f"More parties, fewer columns or a larger {flag('--dp-epsilon')} narrow it",
            )
    if not isinstance(protocol, GPAC):
        return
    if query is not None:
        from hushmean.computations.pooling import StretchedPooling

        protocol = StretchedPooling(query, protocol, degree).protocol
        assert isinstance(protocol, GPAC) and protocol.range is not None
        bounds = Bounds.stated(protocol.range)
    # A sum's range spans all possible rows, and its error must stay under half a row.
    rows = 1 if query is None else setting.count * query.max_rows
    allowed = bounds.width * (EPSILON_PER_WIDTH if query is None else min(0.5 / rows, 0.01))
    calibration = protocol.calibrate(bounds, degree)
    error = np.maximum(calibration.tolerance, calibration.rounding)
    if (error > allowed).any():
        at = int((error / allowed).argmax())
        cause = flag("--tolerance") if error[at] == calibration.tolerance[at] else "noise and masks"
        off = f"the mean may be off by {amount(error[at])}"
        if query is not None:
            cause += f" and {flag('--max-rows')}"
            off = f"a total may be off by {amount(rows * error[at] / bounds.width[at])} rows' worth"
        text = f"the result may be useless: with the {cause} of these terms, {off}"
        yield Finding("rough result", text, "Ask for a roster with smaller settings, or with exact")
    elif (needed := _rounds_needed(setting, protocol, bounds, allowed)) > (protocol.rounds or 0):
        yield Finding(
            "few rounds",
            f"the result may be useless: {flag(f'--rounds {protocol.rounds}')} stops the run "
            f"early, and even a rough mean may need {needed:,} rounds",
            f"Leave {flag('--rounds')} out",
        )


def _rounds_needed(setting: Setting, protocol: GPAC, bounds: Bounds, allowed: Floats) -> int:
    """The rounds that bring every party within `allowed`, if the terms fix their own; else 0."""
    graph = setting.graph
    if protocol.rounds is None or graph is None or graph.node_count > _MOST_NODES_SOLVED:
        return 0
    free, degree = replace(protocol, rounds=None), int(graph.degrees.max())
    calibration = free.calibrate(bounds, degree)._replace(tolerance=allowed)
    spectrum = dense_spectrum(dense_metropolis(graph))
    return planned_rounds(free, calibration, spectrum, graph.node_count, degree)
