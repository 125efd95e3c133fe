"""Take part in a run as one real party."""

import asyncio
import os
import socket
import time
from collections.abc import Coroutine
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from hushmean.checks import require_number
from hushmean.errors import InputError, UnfinishedError
from hushmean.files.storage.text import shown
from hushmean.network.contribution import Contribution, contribute
from hushmean.network.core.keyring import SEED_BYTES, Keyring, derive
from hushmean.network.core.node import Node
from hushmean.network.core.record import Record
from hushmean.network.core.task import Task
from hushmean.network.core.timeouts import Timeouts
from hushmean.network.core.wire import LONGEST_TEXT
from hushmean.network.journal import open_journal
from hushmean.network.result import Joined, Outcome, joined
from hushmean.network.roster.address import Address
from hushmean.network.roster.keys import Identity, Key, read_key
from hushmean.network.roster.roster_file import read_roster
from hushmean.network.roster.terms import Roster
from hushmean.network.transport import sockets
from hushmean.network.transport.driver import Driver
from hushmean.types import Note, ignore

DEFAULT_TIMEOUT = 600.0


async def join(
    roster: Roster | str | os.PathLike[str],
    key: Identity | str | os.PathLike[str],
    values: Any,
    *,
    run: str,
    listen: str | None = None,
    timeout: float = DEFAULT_TIMEOUT,
    state: str | os.PathLike[str] | None = None,
    note: Note = ignore,
) -> Joined:
    """Average this party's `values` with the others', talking only to its neighbours over TLS.

    Calling it again with the same run id and values resumes the run or, if that is over, gives
    the same result with no traffic.

    Args:
        roster: a roster file, or what `make_roster` returned.
        key: this party's key file, or what `keygen` returned.
        values: a number, an array, a mapping of arrays, a data frame or a file's path.
        run: an id that all parties give, and use for this run alone.
        listen: the HOST:PORT to listen on, if not the address in the roster.
        timeout: the seconds to wait for a party that is absent or silent.
        state: the folder for the journal; NAME.state beside the key if None.
        note: takes remarks, such as whom this party is waiting for.

    Raises:
        InputError: a file, value or setting is unusable, or the parties' shapes differ.
        UnfinishedError: a party never came or was lost. The message names it.
    """
    party = Party.prepare(roster, key, run, listen, timeout, state, note)
    own = contribute(party.roster.terms, values, note)
    return joined(party.roster.terms, own, run, await party.take_part(own), note)


def join_blocking(
    roster: Roster | str | os.PathLike[str],
    key: Identity | str | os.PathLike[str],
    values: Any,
    *,
    run: str,
    listen: str | None = None,
    timeout: float = DEFAULT_TIMEOUT,
    state: str | os.PathLike[str] | None = None,
    note: Note = ignore,
) -> Joined:
    """`join` for code that is not async. It also works in a notebook, whose loop is running."""
    work = join(
        roster, key, values, run=run, listen=listen, timeout=timeout, state=state, note=note
    )
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:
        return _in_thread(work)
    return asyncio.run(work)


def _in_thread(work: Coroutine[Any, Any, Joined]) -> Joined:
    from concurrent.futures import ThreadPoolExecutor

    loop = asyncio.new_event_loop()
    task = loop.create_task(work)
    with closing(loop), ThreadPoolExecutor(1) as pool:
        try:
            return pool.submit(loop.run_until_complete, task).result()
        finally:
            loop.call_soon_threadsafe(task.cancel)  # an interrupt must free the port


@dataclass(frozen=True, eq=False, repr=False)
class Party:
    """All that a party needs but its values, checked, so that nobody types those in vain."""

    roster: Roster
    key: Key
    me: int
    run: str
    address: Address | None
    timeout: float
    state: Path
    note: Note

    @classmethod
    def prepare(
        cls,
        roster: Roster | str | os.PathLike[str],
        key: Identity | str | os.PathLike[str],
        run: str,
        listen: str | None,
        timeout: float,
        state: str | os.PathLike[str] | None,
        note: Note,
    ) -> Self:
        if not (isinstance(run, str) and run.isprintable() and run.strip()):
            raise InputError(f"the run id must be printable text, such as '2026-12', got {run!r}")
        if len(run.encode()) > LONGEST_TEXT:
            raise InputError(f"the run id must have at most {LONGEST_TEXT} bytes")
        expected = "a number of seconds above 0"
        require_number("timeout", "none" if timeout is None else timeout, expected, lambda t: t > 0)
        if not isinstance(roster, Roster):
            roster = read_roster(roster, note)
        secret = read_key(key.key if isinstance(key, Identity) else key, note)
        cards = roster.terms.cards
        mine = [at for at, card in enumerate(cards) if card.certificate == secret.certificate]
        if not mine:
            raise InputError(
                f"the key {shown(secret.path)} is not in the roster: it needs this key's card"
            )
        address = cards[mine[0]].address if listen is None else Address.parse(listen)
        folder = secret.path.with_suffix(".state") if state is None else Path(state).expanduser()
        return cls(roster, secret, mine[0], run, address, float(timeout), folder, note)

    async def take_part(self, own: Contribution, listener: socket.socket | None = None) -> Outcome:
        assert self.address is not None
        task = Task(self.roster, self.me, self.run, own.numbers, own.layout)
        numbers = (own.numbers + 0.0).astype("<f8", copy=False).tobytes()  # −0 is 0
        digest = derive(self.key.secret, "values", task.context, own.layout.digest, numbers)
        del numbers
        with (
            listener or sockets.listen(self.address) as listener,
            open_journal(self.state, self.key.certificate, task.context) as journal,
        ):
            record = self._starting_point(journal.read(), digest)
            if record.is_over:
                return _outcome(record)
            keyring = Keyring(record.seed, task.context, self.me, own.numbers.size)
            timeouts = Timeouts(self.roster.terms.names, self.timeout, time.monotonic)
            node = Node(task, record, keyring, timeouts, self.note)
            driver = Driver(node, self.key, journal.write, self.note)
            await driver.run(listener)
            journal.write(record := node.outcome())
        if node.failure is not None:
            raise node.failure
        ended = driver.ended or 0.0
        return _outcome(record, driver.bytes_sent, driver.began or ended, ended)

    def _starting_point(self, record: Record | None, digest: bytes) -> Record:
        if record is None:
            return Record(values=digest, seed=os.urandom(SEED_BYTES))
        if record.values != digest:
            raise InputError(
                f"run {self.run!r} was started here with different values. Give the same ones to "
                "resume it; changed values need a new run id at every party"
            )
        if record.failure is not None:
            raise UnfinishedError(
                f"run {self.run!r} has failed, so all parties need a new run id: {record.failure}"
            )
        if record.is_over:
            self.note(f"run {self.run!r} has already finished here, and this is its result")
        else:
            self.note(f"resuming run {self.run!r} from its journal")
        return record


def _outcome(record: Record, bytes_sent: int = 0, began: float = 0, ended: float = 0) -> Outcome:
    assert record.mixing is not None
    average = np.frombuffer(record.checkpoint.arrays[0], "<f8").astype(np.float64)
    return Outcome(average, record.members, record.mixing, bytes_sent, began, ended)
