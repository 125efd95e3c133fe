"""What the messages of real state machines reveal, by linear algebra.

Each value and each cipher stream is replaced by a unit vector of its own, so the words that a node
sends are the coefficients of a linear form. The nodes still derive every key: a key that is used
twice is one unknown, and a party knows those keys that follow from its own. Shamir shares and their
pads are real, and are recognised by their bytes.
"""

from collections import defaultdict
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
from network.core.series_schedules import QuickKeyring, Watched

from hushmean.network.core.exchange import keyring, seal
from hushmean.network.core.wire.frames import SHARE_BYTES
from hushmean.network.core.wire.messages import Ballot, Data, Part, Release
from hushmean.roster.members import parties_in

PRIME = 2**31 - 1
COLUMNS = 2048
WORD = np.dtype("<i2")


def pivots(forms, order):
    """Gaussian elimination over a prime field. Each form maps unknowns to their coefficients.

    Gives the pivots: for each dimension of the span, the unknown that comes first by `order`.
    """
    basis = {}
    for form in forms:
        form = {order(unknown): factor % PRIME for unknown, factor in form.items()}
        while form and (pivot := min(form)) in basis:
            scale = form[pivot]
            for unknown, factor in basis[pivot].items():
                form[unknown] = (form.get(unknown, 0) - scale * factor) % PRIME
            form = {unknown: factor for unknown, factor in form.items() if factor}
        if form:
            inverse = pow(form[pivot], -1, PRIME)
            basis[pivot] = {unknown: factor * inverse % PRIME for unknown, factor in form.items()}
    return list(basis)


def revealed(forms, wanted):
    """rank(M) − rank(M without the wanted columns): how many dimensions of those the forms give.

    >>> x, y, mask = range(3)
    >>> revealed([{x: 1, mask: 1}], {x, y}), revealed([{x: 1, mask: 1}, {y: 1, mask: -1}], {x, y})
    (0, 1)
    """
    return sum(is_wanted for is_wanted, _ in pivots(forms, lambda each: (each in wanted, each)))


class Traced(Watched):
    """Hears every message.

    Attributes:
        holders: by a key's first bytes, the parties who can derive it. `parents` are their sources.
        unknowns: the columns of the words, each a ("value", party, number) or a ("stream", key, …).
        words, shares: the forms that were sent, over those columns and over seeds and pads.
    """

    pieces = 1  # each holds the same values

    def __init__(self, roster, seed, _, **options):
        holders = self.holders = defaultdict(set)

        class Tracing(QuickKeyring):
            def partner_key(self, partner, public_key):
                key = super().partner_key(partner, public_key)
                holders[key[:SHARE_BYTES]] |= {self.me, partner}
                return key

            def seal_seed(self, *tag):
                holders[self.seed[:SHARE_BYTES]].add(self.me)
                return super().seal_seed(*tag)

        super().__init__(roster, seed, COLUMNS * self.pieces, **options | {"keyring": Tracing})
        self.piece_numbers, self.parents, self.unknowns = COLUMNS, {}, {}
        self.words, self.shares, self._meanings, self._pads = {}, {}, {}, set()
        self._commitments = set()

    def _unit(self, *unknown):
        return np.eye(1, COLUMNS, self.unknowns.setdefault(unknown, len(self.unknowns)))[0]

    def values_of(self, party, step):
        return np.tile(self._unit("value", party, len(self.unknowns)), self.pieces)

    def run(self, limit):
        network, derive, split = self, keyring.derive, seal.split

        class Units:
            def __init__(self, key, _=0):
                self._key = key[:SHARE_BYTES]

            def fill(self, words, stream, piece=0):
                words[:] = network._unit("stream", self._key, stream, piece)

        def deriving(key, purpose, *parts):
            child = (derived := derive(key, purpose, *parts))[:SHARE_BYTES]
            self.parents[child] = parent = key[:SHARE_BYTES]
            self.holders[child] |= self.holders[parent]
            if purpose == "share":
                self._pads.add(child)
            elif purpose == "seal commitment":  # a hash of a seed, which no linear form describes
                self._commitments |= {child, derived[SHARE_BYTES:]}
            return derived

        def splitting(seed, threshold, holders):
            shares = split(seed, threshold, holders)
            for x, share in enumerate([seed, *shares]):
                terms = {(seed, shares[0], power): x**power for power in range(1, threshold) if x}
                self._meanings.setdefault(share, {(seed,): 1} | terms)
            return shares

        with ExitStack() as patches:
            for module in (keyring, seal):
                patches.enter_context(patch.multiple(module, CipherDraws=Units, derive=deriving))
            patches.enter_context(patch.object(seal, "split", splitting))
            super().run(limit)
        assert len(self.unknowns) <= COLUMNS
        return self

    def on_wire(self, sender, receiver, message):
        """`Watched`'s own checks are left out, so that only the ranks can catch a leak."""
        if isinstance(message, Data | Part):
            self._read(bytes(message.payload))
        elif isinstance(message, Ballot) and message.decided:
            self.decided.setdefault(message.decided.step, message.decided)
        elif isinstance(message, Release):
            for *_, share in message.shares:
                self._recognise(share)
        return message

    def _read(self, payload):
        if payload not in self.words:
            lead = len(payload) - COLUMNS * WORD.itemsize
            words = np.frombuffer(payload, WORD, offset=lead)
            self.words[payload] = {int(at): int(words[at]) for at in np.flatnonzero(words)}
            for start in range(0, lead, SHARE_BYTES):
                self._recognise(payload[start : start + SHARE_BYTES])

    def _recognise(self, sent):
        if sent in self.shares or sent in self._commitments or not any(sent):
            return
        for pad in (bytes(SHARE_BYTES), *self._pads):
            bare = (int.from_bytes(sent) ^ int.from_bytes(pad)).to_bytes(SHARE_BYTES)
            if bare in self._meanings:
                self.shares[sent] = self._meanings[bare] | ({(pad,): 1} if any(pad) else {})
                return
        raise AssertionError("a share that no sealer made")

    def _seeds_found_by(self, coalition):
        forms = [
            {u: factor for u, factor in form.items() if not self.holders[u[0]] & coalition}
            for form in self.shares.values()
        ]
        seeds = {u for form in self._meanings.values() for u in form if len(u) == 1}
        return {seed[0] for seed in seeds if revealed(forms, {seed})}

    def beyond_the_sums(self, coalition):
        """How many dimensions of the others' values it learns, and how many beyond the results."""
        seeds, values, hidden = self._seeds_found_by(coalition), set(), set()
        for (kind, source, *_), column in self.unknowns.items():
            if kind == "value" and source not in coalition:
                values.add(column)
            elif kind == "stream" and not (
                self.holders[source] & coalition or self.parents[source] in seeds
            ):
                hidden.add(column)
        sums = [
            {int(self.brought[party, sum_.at].argmax()): 1 for party in parties_in(sum_.members)}
            for sum_ in self.decided.values()
        ]
        heard, allowed = (
            [{at: f for at, f in form.items() if at in values or at in hidden} for form in forms]
            for forms in (self.words.values(), sums)
        )
        return revealed(heard, values), revealed(heard + allowed, values) - len(allowed)
