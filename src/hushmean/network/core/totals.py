"""Whole totals: how a party keeps them, fetches one that it missed, opens them and reads them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from hushmean.network.core import endings
from hushmean.network.core.agreement.paxos import Paxos
from hushmean.network.core.confirmation import SplitError
from hushmean.network.core.exchange.codec import AnyWords, Codec
from hushmean.network.core.exchange.pairing import Pairing
from hushmean.network.core.exchange.row import Row
from hushmean.network.core.exchange.seal import Seal, lead_size, stream
from hushmean.network.core.task import Task
from hushmean.network.core.timeouts import Timeouts
from hushmean.network.core.wire.messages import Part, PeerError, Want
from hushmean.state.record import At, Attempt, Buffer, Checkpoint, Record, Total
from hushmean.types import Floats, Indices

_MOST_PIECES = 1 << 16
_CODECS_KEPT = 8


class Codecs:
    """Steps mostly repeat a layout, and making its codec takes longer than a short step."""

    def __init__(self, task: Task) -> None:
        self._packed, self._terms = task.version == 1, task.roster.terms
        self._made: dict[tuple[bytes, int], Codec] = {}

    def of(self, row: Row, parties: int) -> Codec:
        key = row.layout.digest, parties
        codec = self._made.get(key)
        if codec is None or not codec.fits(row):
            codec = Codec(row, parties, self._packed)
            self._made = (self._made if len(self._made) < _CODECS_KEPT else {}) | {key: codec}
        return codec

    def lead(self, parties: int) -> int:
        """The bytes that come before the first piece's words."""
        terms = self._terms
        return (
            lead_size(terms.colluders + 1, parties, terms.confirms_totals) if terms.survive else 0
        )

    def sizes(self, row: Row, attempt: Attempt) -> list[int]:
        """The bytes in each piece of a total of such rows."""
        if not row.is_exact:
            return [8 * row.size]
        codec = self.of(row, attempt.members.bit_count())
        sizes = [piece.width * (piece.stop - piece.start) for piece in codec.pieces]
        sizes[0] += self.lead(codec.parties)
        return sizes


@dataclass(frozen=True, eq=False, repr=False)
class Opened:
    """A step's result. To read it, give a row with the layout and ranges of that step.

    Reading raises `UnfinishedError` for a total that no rows like that one add up to.
    """

    task: Task
    codecs: Codecs
    total: Total

    @property
    def attempt(self) -> Attempt:
        return self.total.attempt

    def means(self, row: Row) -> Iterator[Floats]:
        """The members' mean, stretch by stretch."""
        self._require_fit(row)
        if not row.is_exact:
            from hushmean.network.core.exchange.opac import opac_means

            return opac_means(self.total.pieces[0], row, self.task.roster.terms.averaging)
        codec = self.codecs.of(row, self.total.attempt.members.bit_count())
        return map(codec.decode, self._words(codec), codec.pieces)

    def sums(self, row: Row) -> Iterator[Floats | Indices]:
        """The members' sum, stretch by stretch. Under `exact`, a whole stretch is of integers."""
        self._require_fit(row)
        parties = self.attempt.members.bit_count()
        if not row.is_exact:
            return (mean * parties for mean in self.means(row))
        codec = self.codecs.of(row, parties)
        return map(codec.decode_sum, self._words(codec), codec.pieces)

    def _require_fit(self, row: Row) -> None:
        found = self.total.layout, list(map(len, self.total.pieces))
        if found != (row.layout.digest, self.codecs.sizes(row, self.attempt)):
            raise endings.impossible_total()

    def _words(self, codec: Codec) -> Iterator[AnyWords]:
        """Each piece of the total, with any seal taken off."""
        attempt, _, payloads, seeds = self.total
        streams = list(map(stream, seeds))
        lead = self.codecs.lead(codec.parties)
        for index, (piece, payload) in enumerate(zip(codec.pieces, payloads, strict=True)):
            words = codec.from_bytes(memoryview(payload)[0 if index else lead :], piece)
            for draws in streams:
                draws.fill(drawn := np.empty_like(words), attempt.step, index)
                words = np.subtract(words, drawn, out=drawn)
            if not codec.is_possible(words, piece):
                raise endings.impossible_total()
            yield words


class Fetch:
    """Asks every neighbour for the next piece, and the first to answer for the rest.

    `request` changes whenever the neighbours must be asked afresh. `room` gives the most bytes
    that a total of a part's layout may have. A part that does not fit is dropped with no blame,
    since its sender may have been given it too.
    """

    def __init__(self, attempt: Attempt, room: Callable[[Part], int]) -> None:
        self.attempt, self._room = attempt, room
        self._size, self._form = 0, (0, b"")
        self.total: Total | None = None
        self._pieces: list[Buffer] = []
        self.ask_everybody()

    def ask_everybody(self) -> None:
        self.source: int | None = None
        self.request = Want(self.attempt.at, len(self._pieces), rest=False)

    def take(self, neighbour: int, part: Part) -> bool:
        if part.pieces > _MOST_PIECES:
            raise PeerError(f"it sent a total of {part.pieces:,} pieces")
        if (part.at, part.piece) != (self.attempt.at, len(self._pieces)) or self.total:
            return False
        if self._pieces and (part.pieces, part.layout) != self._form:
            return False
        if not 0 < len(part.payload) <= self._room(part) - self._size:
            return False
        self._size, self._form = self._size + len(part.payload), (part.pieces, part.layout)
        self._pieces.append(part.payload)
        if len(self._pieces) == part.pieces:
            self.total = Total(self.attempt, part.layout, self._pieces)
        elif self.source is None:
            self.source, self.request = neighbour, Want(part.at, part.piece + 1, rest=True)
        return True


def _was_opened(accepted: Total, saved: Record, task: Task) -> bool:
    if task.survives_losses:
        return bool(accepted.seeds)
    if task.roster.terms.confirms_totals:
        return saved.certificate is not None and saved.certificate.claim.attempt == accepted.attempt
    return True


class TotalStore:
    """The totals that one party has. It starts with those of the journal.

    Attributes:
        held: the few totals, sealed or not, that this party or a neighbour may still need.
        fetch: gets a total that only others have.
        seal: that of the latest decided attempt, in a run that survives losses.
        latest: the last result. `opened` has every result by its step, unless the run is a series.
        has_unsaved_result: whether the journal lacks one of `opened`.
    """

    def __init__(
        self, task: Task, saved: Record, paxos: Paxos, pairing: Pairing, timeouts: Timeouts
    ) -> None:
        self._task, self._paxos, self._pairing, self._timeouts = task, paxos, pairing, timeouts
        self.codecs = Codecs(task)
        self.held: dict[At, Total] = {}
        self.fetch: Fetch | None = None
        self.seal: Seal | None = None
        self.latest: Opened | None = None
        self.opened: dict[int, Opened] = {}
        accepted, totals = saved.accepted_total, list(saved.totals)
        if accepted and _was_opened(accepted, saved, task):
            totals.append(accepted)
        for total in sorted(totals, key=lambda total: total.attempt):
            paxos.learn(total.attempt)
            self.hold(total)
            self._keep_opened(total)
        if self.latest and task.survives_losses:
            self.seal = self.seal_of(self.latest.attempt)
            self.seal.restore(self.latest.total.seeds)
        if accepted:
            self.hold(accepted)
        self.has_unsaved_result = False

    def seal_of(self, attempt: Attempt) -> Seal:
        terms = self._task.roster.terms
        return Seal(attempt, terms.colluders, self._pairing, terms.confirms_totals)

    def total_of(self, attempt: Attempt | None) -> Total | None:
        total = self.held.get(attempt.at) if attempt else None
        return total if total and total.attempt == attempt else None

    def hold(self, total: Total) -> None:
        """A new total may yet be passed over, so the decided and the accepted ones are kept too."""
        kept, paxos = {}, self._paxos
        if self._task.journals_acceptances:
            needed = paxos.decided, paxos.acceptance and paxos.acceptance.attempt
            kept = {a.at: self.held[a.at] for a in needed if a and a.at in self.held}
        self.held, self.fetch = kept | {total.attempt.at: total}, None

    def open(self, decided: Attempt) -> Opened | None:
        """Release this party's part of any seal. Return the result, once there is all it needs."""
        if self._task.survives_losses and (self.seal is None or self.seal.attempt != decided):
            self.seal = self.seal_of(decided)
            self.seal.release_seed()
            self._timeouts.advance()
        seeds = self.seal.seeds if self.seal else []
        if seeds is None or (total := self.total_of(decided)) is None:
            return None
        if self.seal and not self.seal.is_opened_rightly(total.pieces[0]):
            raise SplitError
        return self._keep_opened(total._replace(seeds=tuple(seeds)) if seeds else total)

    def _keep_opened(self, total: Total) -> Opened:
        self.latest = Opened(self._task, self.codecs, total)
        if not self._task.is_open_ended and total.attempt.members >> self._task.me & 1:
            self.opened[total.attempt.step], self.has_unsaved_result = self.latest, True
        return self.latest

    def unstall(self) -> None:
        """Ask every neighbour for the missing total, and stand in for silent sealers."""
        if self.fetch and self.fetch.source is not None:
            self.fetch.ask_everybody()
        if (seal := self.seal) and (total := self.total_of(seal.attempt)):
            seal.release_shares(total.pieces[0])

    def saving(self, record: Record) -> Record:
        """The record, with the latest acceptance and every total that a restart needs."""
        self.has_unsaved_result = False
        opened = {each.attempt: each.total for each in self.opened.values()}
        if not (accepted := self._paxos.acceptance) or not self._task.journals_acceptances:
            return replace(record, totals=tuple(opened.values()))
        total = opened.pop(accepted.attempt, None) or self.held[accepted.attempt.at]
        return replace(
            record,
            accepted=accepted,
            checkpoint=Checkpoint(0, total.pieces),
            layout=total.layout,
            seeds=total.seeds,
            totals=tuple(opened.values()),
        )
