"""A private training as a roster holds it. Only such a roster loads this module."""

from dataclasses import asdict
from typing import Any

from hushmean.conflicts import require_compatible
from hushmean.errors import InputError
from hushmean.messages import flag
from hushmean.protocol.base import Protocol
from hushmean.protocol.exact import Exact, Noised
from hushmean.roster.documents import Section
from hushmean.training.gaussian import Gaussian
from hushmean.training.private import PrivateTraining


def training_protocol(training: PrivateTraining, asked: Protocol, quorum: int) -> Noised:
    """The protocol that adds the gradients, with enough noise if only a `quorum` runs."""
    if not isinstance(training, PrivateTraining):
        raise InputError(f"training must be a hm.PrivateTraining, got {type(training).__name__}")
    require_compatible(asked.name, training=True)
    assert isinstance(asked, Exact)
    require_compatible(
        training=True,
        range=asked.range is not None,
        decimals=asked.decimals is not None,
        other_epsilon=asked.dp_epsilon not in (None, training.epsilon),
    )
    resist = asked.colluders or 1
    # `Terms` refuses a quorum that is too small, and says what to give.
    return Gaussian.of(training, max(quorum - resist, 1)).protocol(resist)


def entries_of(protocol: Protocol) -> dict[str, Any]:
    """What the file and the digest hold. Parties whose sensitivities differed would add gradients
    in different units.
    """
    gaussian = protocol.mechanism
    assert isinstance(gaussian, Gaussian)
    return asdict(gaussian.training) | {"sensitivity": gaussian.sensitivity}


def read_training(section: Section, asked: Protocol, quorum: int) -> tuple[PrivateTraining, Noised]:
    """The noise is worked out afresh, since someone else wrote the file."""
    names = "epsilon", "delta", "clip_norm", "sample_rate"
    numbers = {name: section.take(name, float) for name in names}
    training = PrivateTraining(**numbers, steps=section.take("steps", int))
    stated = section.take("sensitivity", int)
    section.close()
    protocol = training_protocol(training, asked, quorum)
    if stated != (own := entries_of(protocol)["sensitivity"]):
        raise InputError(
            f"training.sensitivity is {stated:,}, but this machine works out {own:,}. If nobody "
            "has edited the roster, the machines round differently: write a new one with a "
            f"slightly different {flag('--dp-epsilon', python='`epsilon`')}"
        )
    return training, protocol
