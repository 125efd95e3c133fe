"""One real party's settings, checked, and the warnings that it has been given."""

import os
import re
import shlex
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Annotated, Self, TypeAlias

from hushmean.checks import require_number
from hushmean.conflicts import require_compatible
from hushmean.errors import InputError, warn_in_python
from hushmean.files.storage.text import shown
from hushmean.files.tables.reading import GUESS, Reading, ReadingKeywords
from hushmean.findings.review import review, review_run
from hushmean.findings.statement import Statement
from hushmean.keywords import require_known
from hushmean.messages import Level, as_doubt, flag, level_of
from hushmean.network.contribution import Contribution, Reader
from hushmean.network.core.wire.messages import LONGEST_TEXT
from hushmean.network.transport.proxy import Proxy
from hushmean.roster.address import Address
from hushmean.roster.keys import Key, KeySource, read_key
from hushmean.roster.period import SECONDS_IN
from hushmean.roster.roster_file import read_roster
from hushmean.roster.terms import Roster
from hushmean.state.journal import state_folder
from hushmean.state.ledger import Limits
from hushmean.types import Note, Progress, ignore

DEFAULT_TIMEOUT = 600.0
_LEAST_DEFAULT_TIMEOUT = 10.0

RosterSource: TypeAlias = Roster | str | os.PathLike[str]


class PartyKeywords(ReadingKeywords, total=False):
    """Keywords that say how one party takes part, beside those that read its table.

    Attributes:
        listen: the HOST:PORT to listen on, if not the address in the roster.
        timeout: how long to wait for a party that is absent or silent: seconds, or such as "10m",
            which is the default. A roster's period shortens it to a quarter, but not under 10 s.
        state: the folder for the journal; NAME.state beside the key by default.
        fingerprint: refuse any roster but the one that has this fingerprint.
        allow_repeat: run although this id has averaged the same columns with other members.
        dp_budget: refuse a run that would take the total ε of this key's runs past this, or
            their total δ past 0.001.
        proxy: dial through this HTTP proxy, http://[USER@]HOST:PORT.
        proxy_password_file: holds the password of the proxy's user. By default the password comes
            from the variable HUSHMEAN_PROXY_PASSWORD.
        progress: called now and then in a long run, with the pieces or rounds done and expected.
        note: takes remarks, such as whom this party is waiting for.
    """

    listen: str | None
    timeout: Annotated[float | str, DEFAULT_TIMEOUT]
    state: str | os.PathLike[str] | None
    fingerprint: str | None
    allow_repeat: bool
    dp_budget: float | None
    proxy: str | None
    proxy_password_file: str | os.PathLike[str] | None
    progress: Progress
    note: Note


def seconds(timeout: float | str) -> float:
    """A timeout in seconds.

    >>> seconds("10m"), seconds("1.5h"), seconds("90 s"), seconds("7d"), seconds(2)
    (600.0, 5400.0, 90.0, 604800.0, 2.0)
    """
    expected = "a number of seconds above 0, or a time such as 90s, 10m, 2h or 7d"
    if isinstance(timeout, str):
        found = re.fullmatch(r"([-+0-9.e]{1,30}) ?([smhd]?)", timeout.strip().lower())
        try:
            timeout = float(found[1]) * SECONDS_IN[found[2] or "s"] if found else float(timeout)
        except ValueError:
            raise InputError(f"{flag('--timeout')} must be {expected}, got {timeout!r}") from None
    require_number("timeout", "none" if timeout is None else timeout, expected, lambda t: t > 0)
    return float(timeout)


def default_timeout(every: int) -> float:
    """A lost meter delays one result by a timeout, which should end well within the period.

    >>> default_timeout(0), default_timeout(900), default_timeout(5)
    (600.0, 225.0, 10.0)
    """
    if not every:
        return DEFAULT_TIMEOUT
    return min(max(every / 4, _LEAST_DEFAULT_TIMEOUT), DEFAULT_TIMEOUT)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Party:
    """All that a party needs but its values, checked, so that nobody types those in vain."""

    roster: Roster
    key: Key
    me: int
    run: str
    address: Address | None
    proxy: Proxy | None
    timeout: float
    state: Path
    limits: Limits
    note: Note
    alarm: Note
    reading: Reading = GUESS
    warnings: list[str] = field(default_factory=list)
    _latest: dict[tuple[int, int, int], Statement] = field(default_factory=dict)

    @classmethod
    def prepare(
        cls,
        roster: RosterSource,
        key: KeySource,
        run: str,
        given: PartyKeywords,
        alarm: Note = warn_in_python,
    ) -> Self:
        require_known(given, PartyKeywords)
        reading, note = Reading.among(given), given.get("note") or ignore
        listen, fingerprint = given.get("listen"), given.get("fingerprint")
        proxy, proxy_password_file = given.get("proxy"), given.get("proxy_password_file")
        dp_budget = given.get("dp_budget")
        if not (isinstance(run, str) and run.isprintable() and run.strip()):
            raise InputError(f"the run id must be printable text, such as '2026-12', got {run!r}")
        if len(run.encode()) > LONGEST_TEXT:
            raise InputError(f"the run id must have at most {LONGEST_TEXT} bytes")
        timeout = seconds(given["timeout"]) if "timeout" in given else None
        require_number("dp budget", dp_budget, "a number above 0", lambda budget: budget > 0)
        if proxy is None and proxy_password_file is not None:
            raise InputError(f"{flag('--proxy-password-file')} goes with {flag('--proxy')}")
        if not isinstance(roster, Roster):
            roster = read_roster(roster, note)
        require_compatible(keepers=roster.terms.keepers, node=True)
        if fingerprint is not None:
            roster.require_fingerprint(fingerprint)
        secret = read_key(key, note)
        me = roster.terms.place_of(secret)
        return cls(
            roster=roster,
            key=secret,
            me=me,
            run=run,
            address=roster.terms.cards[me].address if listen is None else Address.parse(listen),
            proxy=None if proxy is None else Proxy.parse(proxy, proxy_password_file),
            timeout=timeout or default_timeout(roster.terms.every),
            state=state_folder(secret, given.get("state")),
            limits=Limits(bool(given.get("allow_repeat")), dp_budget),
            note=note,
            alarm=alarm,
            reading=reading,
        )

    def warn(self, *texts: str) -> None:
        """Raise the alarm once for each text, and keep it for the result."""
        for text in texts:
            if text not in self.warnings:
                self.warnings.append(text)
                self.alarm(text)

    def warn_of_result(self, texts: Iterable[str]) -> None:
        """Show and keep warnings, but raise none: a raised one could lose a finished result."""
        for text in texts:
            if text not in self.warnings:
                self.warnings.append(text)
                self.note(as_doubt(text))

    def judge(self, length: int | None = None) -> Statement:
        """Warn of what the terms give away, by this party's own measure and not the roster's."""
        statement = review(self.roster.terms, self.me, length)
        self.warn(*statement.warnings)
        return statement

    def statement(self, members: int, length: int, runs: int) -> Statement:
        """What a finished run revealed. A series asks at every step, so the latest is kept."""
        if (key := (members, length, runs)) not in self._latest:
            self._latest.clear()
            self._latest[key] = review_run(self.roster.terms, self.me, *key)
        return self._latest[key]

    def judge_length(self, own: Contribution) -> None:
        """Judge the terms again if the roster leaves the number of values open."""
        terms, size = self.roster.terms, len(own.columns)
        if not (terms.columns or terms.length) and size > 1:
            self.judge(size)

    @cached_property
    def reader(self) -> Reader:
        """The reader for a run with one result. Its doubts go into that result's warnings."""

        def remark(text: str) -> None:
            if level_of(text) is Level.DOUBT:
                self.warn_of_result([text])
            else:
                self.note(text)

        return Reader(self.roster.terms, remark, self.reading)

    def secrets_remain(self, how: str) -> str:
        words = ["hushmean", "runs", "--key", str(self.key.path), "--abandon", self.run]
        if self.state != state_folder(self.key, None):
            words += ["--state", str(self.state)]
        return (
            f"run {self.run!r} was interrupted, and its secrets remain in {shown(self.state)}. "
            f"Start it again {how}to resume, or erase them: {shlex.join(words)}"
        )
