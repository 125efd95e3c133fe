"""Take part in a run as one real party."""

import asyncio
import os
import re
import shlex
import socket
import time
import warnings
from collections.abc import Coroutine
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from hushmean.checks import require_number
from hushmean.errors import InputError, PrivacyWarning, UnfinishedError
from hushmean.files.storage.text import shown
from hushmean.network.contribution import Contribution, column_names, contribute
from hushmean.network.core.keyring import SEED_BYTES, Keyring, derive
from hushmean.network.core.node import Node
from hushmean.network.core.record import Record
from hushmean.network.core.task import Task
from hushmean.network.core.timeouts import Timeouts
from hushmean.network.core.wire import LONGEST_TEXT
from hushmean.network.history import History
from hushmean.network.journal import Journal, locked_folder, needs_digest, state_folder
from hushmean.network.ledger import Ledger
from hushmean.network.result import Joined, Outcome, joined
from hushmean.network.review import review, review_members
from hushmean.network.roster.address import Address
from hushmean.network.roster.keys import Identity, Key, read_key
from hushmean.network.roster.roster_file import read_roster
from hushmean.network.roster.terms import Roster
from hushmean.network.transport import sockets
from hushmean.network.transport.driver import Driver
from hushmean.statements.statement import Statement
from hushmean.types import Note, ignore

DEFAULT_TIMEOUT = 600.0
_SECONDS_IN = {"": 1, "s": 1, "m": 60, "h": 3600}


async def join(
    roster: Roster | str | os.PathLike[str],
    key: Identity | str | os.PathLike[str],
    values: Any,
    *,
    run: str,
    listen: str | None = None,
    timeout: float | str = DEFAULT_TIMEOUT,
    state: str | os.PathLike[str] | None = None,
    fingerprint: str | None = None,
    allow_repeat: bool = False,
    dp_budget: float | None = None,
    note: Note = ignore,
) -> Joined:
    """Average this party's `values` with the others', talking only to its neighbours over TLS.

    Calling it again with the same run id and values resumes the run. Once that is over, it gives
    the same result with no traffic, whatever the values. Terms that give away more than a user
    would expect raise a `PrivacyWarning` before anything is sent; make it an error to stop there.

    Args:
        roster: a roster file, or what `make_roster` returned.
        key: this party's key file, or what `keygen` returned.
        values: a number, an array, a mapping of arrays, a data frame or a file's path.
        run: an id that all parties give, and use for this run alone.
        listen: the HOST:PORT to listen on, if not the address in the roster.
        timeout: how long to wait for a party that is absent or silent: seconds, or such as "10m".
        state: the folder for the journal; NAME.state beside the key if None.
        fingerprint: refuse any roster but the one that has this fingerprint.
        allow_repeat: run although this id has averaged the same columns with other members.
        dp_budget: refuse a run that would take the sum of this key's `dp_epsilon` past this.
        note: takes remarks, such as whom this party is waiting for.

    Raises:
        InputError: a file, value or setting is unusable, or the parties' shapes differ.
        UnfinishedError: a party never came or was lost. The message names it.
    """
    party = Party.prepare(
        roster,
        key,
        run,
        listen,
        timeout,
        state,
        note,
        fingerprint=fingerprint,
        allow_repeat=allow_repeat,
        dp_budget=dp_budget,
    )
    party.judge()
    own = party.read(values)
    return party.result(own, await party.take_part(own))


def join_blocking(
    roster: Roster | str | os.PathLike[str],
    key: Identity | str | os.PathLike[str],
    values: Any,
    *,
    run: str,
    listen: str | None = None,
    timeout: float | str = DEFAULT_TIMEOUT,
    state: str | os.PathLike[str] | None = None,
    fingerprint: str | None = None,
    allow_repeat: bool = False,
    dp_budget: float | None = None,
    note: Note = ignore,
) -> Joined:
    """`join` for code that is not async. It also works in a notebook, whose loop is running."""
    work = join(
        roster,
        key,
        values,
        run=run,
        listen=listen,
        timeout=timeout,
        state=state,
        fingerprint=fingerprint,
        allow_repeat=allow_repeat,
        dp_budget=dp_budget,
        note=note,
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


def seconds(timeout: float | str) -> float:
    """A timeout in seconds.

    >>> seconds("10m"), seconds("1.5h"), seconds("90 s"), seconds(2)
    (600.0, 5400.0, 90.0, 2.0)
    """
    expected = "a number of seconds above 0, or a time such as 90s, 10m or 2h"
    if isinstance(timeout, str):
        found = re.fullmatch(r"([-+0-9.e]{1,30}) ?([smh]?)", timeout.strip().lower())
        try:
            timeout = float(found[1]) * _SECONDS_IN[found[2]] if found else float(timeout)
        except ValueError:
            raise InputError(f"--timeout must be {expected}, got {timeout!r}") from None
    require_number("timeout", "none" if timeout is None else timeout, expected, lambda t: t > 0)
    return float(timeout)


def _warn_in_python(text: str) -> None:
    warnings.warn(text, PrivacyWarning, stacklevel=2)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Party:
    """All that a party needs but its values, checked, so that nobody types those in vain."""

    roster: Roster
    key: Key
    me: int
    run: str
    address: Address | None
    timeout: float
    state: Path
    allow_repeat: bool
    dp_budget: float | None
    note: Note
    alarm: Note
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def prepare(
        cls,
        roster: Roster | str | os.PathLike[str],
        key: Identity | str | os.PathLike[str],
        run: str,
        listen: str | None,
        timeout: float | str,
        state: str | os.PathLike[str] | None,
        note: Note,
        *,
        fingerprint: str | None = None,
        allow_repeat: bool = False,
        dp_budget: float | None = None,
        alarm: Note = _warn_in_python,
    ) -> Self:
        if not (isinstance(run, str) and run.isprintable() and run.strip()):
            raise InputError(f"the run id must be printable text, such as '2026-12', got {run!r}")
        if len(run.encode()) > LONGEST_TEXT:
            raise InputError(f"the run id must have at most {LONGEST_TEXT} bytes")
        timeout = seconds(timeout)
        require_number("dp budget", dp_budget, "a number above 0", lambda budget: budget > 0)
        if not isinstance(roster, Roster):
            roster = read_roster(roster, note)
        if fingerprint is not None:
            roster.require_fingerprint(fingerprint)
        secret = read_key(key.key if isinstance(key, Identity) else key, note)
        me = roster.terms.place_of(secret)
        return cls(
            roster=roster,
            key=secret,
            me=me,
            run=run,
            address=roster.terms.cards[me].address if listen is None else Address.parse(listen),
            timeout=timeout,
            state=state_folder(secret, state),
            allow_repeat=bool(allow_repeat),
            dp_budget=dp_budget,
            note=note,
            alarm=alarm,
        )

    def warn(self, *texts: str) -> None:
        """Raise the alarm once for each text, and keep it for the result."""
        for text in texts:
            if text not in self.warnings:
                self.warnings.append(text)
                self.alarm(text)

    def judge(self, length: int | None = None) -> Statement:
        """Warn of what the terms give away, by this party's own measure and not the roster's."""
        statement = review(self.roster.terms, self.me, length)
        self.warn(*statement.warnings)
        return statement

    def read(self, values: Any) -> Contribution:
        """This party's values. If only they tell the length, the terms are judged again."""
        terms = self.roster.terms
        own = contribute(terms, values, self.note)
        if not (terms.columns or terms.length) and own.numbers.size > 1:
            self.judge(own.numbers.size)
        return own

    def result(self, own: Contribution, outcome: Outcome) -> Joined:
        return joined(self.roster.terms, own, self.run, outcome, self.note, self.warnings)

    async def take_part(self, own: Contribution, listener: socket.socket | None = None) -> Outcome:
        task = Task(self.roster, self.me, self.run, own.numbers, own.layout)
        with locked_folder(self.state, self.key.certificate) as folder:
            journal = Journal.of(folder, task.context)
            ledger = self.open_ledger(journal, own)
            record = journal.read()
            if record is not None and record.is_over:
                return self._stored(record, ledger, own)
            record = self._starting_point(record, self._digest(task))
            ledger.foresee(self.roster.terms.dp_epsilon)
            assert self.address is not None
            with listener or sockets.listen(self.address) as listener:
                ledger.save()
                try:
                    return await self._run(task, record, journal, ledger, listener)
                except (asyncio.CancelledError, KeyboardInterrupt):
                    self.warn_of_secrets()
                    raise

    def open_ledger(self, journal: Journal, own: Contribution) -> Ledger:
        """This run's ledger. The journal's folder must stay locked while it is in use."""
        terms, history = self.roster.terms, History.read(journal.path.parent, locked=True)
        ledger = Ledger(
            history, terms, self.warn, allow_repeat=self.allow_repeat, budget=self.dp_budget
        )
        ledger.about(column_names(terms, own), own.numbers.size)
        ledger.begin(self.run, journal)
        return ledger

    def warn_of_secrets(self) -> None:
        words = ["hushmean", "runs", "--key", str(self.key.path), "--abandon", self.run]
        if self.state != state_folder(self.key, None):
            words += ["--state", str(self.state)]
        self.warn(
            f"run {self.run!r} was interrupted, and its secrets remain in {shown(self.state)}. "
            f"Start it again with the same values to resume, or erase them: {shlex.join(words)}"
        )

    async def _run(
        self, task: Task, record: Record, journal: Journal, ledger: Ledger, listener: socket.socket
    ) -> Outcome:
        terms, admitted = self.roster.terms, 0

        def save(record: Record) -> None:
            # The first record with members is saved before anything that rests on a value leaves.
            nonlocal admitted
            if record.members != admitted and record.members >> self.me & 1:
                self.warn(*review_members(terms, self.me, record.members, task.numbers.size))
                ledger.admit(record.members, terms.dp_epsilon)
                admitted = record.members
            journal.write(record)

        keyring = Keyring(record.seed, task.context, self.me, task.numbers.size)
        timeouts = Timeouts(terms.names, self.timeout, time.monotonic)
        node = Node(task, record, keyring, timeouts, self.note)
        driver = Driver(node, self.key, save, self.note)
        await driver.run(listener)
        journal.write(record := node.outcome())
        if node.failure is not None:
            raise node.failure
        ended = driver.ended or 0.0
        return _outcome(record, driver.bytes_sent, driver.began or ended, ended)

    def _digest(self, task: Task) -> bytes:
        numbers = (task.numbers + 0.0).astype("<f8", copy=False).tobytes()  # −0 is 0
        return derive(self.key.secret, "values", task.context, task.layout.digest, numbers)

    def _stored(self, record: Record, ledger: Ledger, own: Contribution) -> Outcome:
        if record.failure is not None:
            raise UnfinishedError(
                f"run {self.run!r} has failed, so all parties need a new run id: {record.failure}"
            )
        outcome = _outcome(record)
        if ledger.has_other_columns or outcome.average.size != own.numbers.size:
            raise InputError(
                f"run {self.run!r} has already finished here, over other columns or shapes: "
                "these need a new run id at every party"
            )
        ledger.record(record.members, self.roster.terms.dp_epsilon)  # an earlier release did not
        self.warn(
            f"run {self.run!r} has already finished here, and this is its stored result. The "
            "values given now were not used: changed values need a new run id at every party"
        )
        return outcome

    def _starting_point(self, record: Record | None, digest: bytes) -> Record:
        if record is None:
            return Record(values=digest, seed=os.urandom(SEED_BYTES))
        if needs_digest(record) and record.values != digest:
            raise InputError(
                f"run {self.run!r} was started here with different values. Give the same ones to "
                "resume it; changed values need a new run id at every party"
            )
        self.note(f"resuming run {self.run!r} from its journal")
        return replace(record, values=digest)


def _outcome(record: Record, bytes_sent: int = 0, began: float = 0, ended: float = 0) -> Outcome:
    assert record.mixing is not None
    average = np.frombuffer(record.checkpoint.arrays[0], "<f8").astype(np.float64)
    return Outcome(average, record.members, record.mixing, bytes_sent, began, ended)
