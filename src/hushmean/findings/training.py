"""What a private training guarantees, and what the guarantee needs."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from hushmean.errors import counted
from hushmean.messages import Finding, flag
from hushmean.protocol.mechanisms import MOST_DELTA

if TYPE_CHECKING:
    from hushmean.training.private import PrivateTraining


def training_headline(training: "PrivateTraining", colluders: int) -> str:
    return (
        f"The whole training, of up to {counted(training.steps, 'step')}, is differentially "
        f"private at ε = {training.epsilon:g} and δ = {training.delta:g} for any one row, against "
        f"up to {counted(colluders, 'colluder')}."
    )


def training_explanation(training: "PrivateTraining") -> Iterator[str]:
    yield (
        "At each step, every party learns the noisy sum of all parties' clipped gradients. The "
        "noise that the colluders cannot take off has a standard deviation of "
        f"{training.noise_multiplier:g} clip norms or more. More colluders leave less noise."
    )
    yield (
        "The guarantee needs each person to have one row, at one party. A row's gradient must "
        "depend only on that row and on earlier sums, which rules out BatchNorm. Each batch and "
        "its size must stay secret, and the time that a party takes can show that size."
    )


def training_warnings(training: "PrivateTraining") -> Iterator[Finding]:
    if training.delta > MOST_DELTA:
        yield Finding(
            "weak delta",
            f"δ = {training.delta:g} promises little: whatever the ε, it allows a training to "
            f"reveal about 1 row in {1 / training.delta:,.0f} outright",
            f"Use a {flag('--dp-delta', '`delta`')} well under 1 / the number of all parties' rows",
        )


def stale_weights(first: int, last: int) -> Finding:
    """For a party that has not been given the sums of the steps from `first` to `last`."""
    steps = f"step {first:,}" if first == last else f"steps {first:,} to {last:,}"
    return Finding(
        "stale weights",
        f"this party has not seen the sums of {steps} since it connected, so its weights are "
        "stale unless they already hold those sums",
        "Load weights that do, from a checkpoint or from another party",
    )
