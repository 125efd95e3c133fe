"""Where a report came from, so that it can be filed."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime

from hushmean import __version__

_WITHHELD = "WITHHELD"


@dataclass(frozen=True)
class Origin:
    """`inputs` are names, or lists of them, by role, and `arguments` are what followed `hushmean`.

    No file has a digest or a size here. Whoever knew all values but one could test guesses at
    that one against it, and a graph's file may hold values too.
    """

    arguments: Sequence[str] = ()
    inputs: Mapping[str, object] = field(default_factory=dict)
    made: datetime = field(default_factory=lambda: datetime.now(UTC))

    @property
    def seeded(self) -> bool:
        return any(word.partition("=")[0] == "--seed" for word in self.arguments)

    def command(self, *, seed: bool) -> str:
        """A simulation's seed gives all its noise and masks, so it is shown only on request.

        >>> Origin(["average", "my pay.csv", "--seed", "7"]).command(seed=False)
        "hushmean average 'my pay.csv' --seed WITHHELD"
        """
        words = ["hushmean", *self.arguments]
        for at, word in enumerate([] if seed else self.arguments, 1):
            if word.startswith("--seed="):
                words[at] = f"--seed={_WITHHELD}"
            elif word == "--seed" and at + 1 < len(words):
                words[at + 1] = _WITHHELD
        return shlex.join(words)

    def facts(self) -> dict[str, str]:
        named = {
            role: ", ".join(map(str, name)) if isinstance(name, list) else str(name)
            for role, name in self.inputs.items()
            if name is not None
        }
        return named | {"Date": f"{self.made:%Y-%m-%d %H:%M} UTC", "Version": __version__}
