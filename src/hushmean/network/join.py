"""Take part in a run with one result, as one real party."""

import asyncio
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, TypeVar, Unpack

from hushmean.conflicts import require_compatible
from hushmean.errors import HushmeanError
from hushmean.keywords import showing_keywords
from hushmean.network.connected import Connected
from hushmean.network.node_thread import NodeThread
from hushmean.network.party import Party, PartyKeywords, RosterSource
from hushmean.network.result import Joined
from hushmean.network.transport.threads import in_thread, on_this_loop
from hushmean.roster.keys import KeySource
from hushmean.types import ignore

_T = TypeVar("_T")


@showing_keywords
async def join(
    roster: RosterSource,
    key: KeySource,
    values: Any,
    *,
    run: str,
    weight: float | None = None,
    **given: Unpack[PartyKeywords],
) -> Joined:
    """Average this party's `values` with the others', talking only to its neighbours over TLS.

    Calling it again with the same run id and values resumes the run. Once that is over, it gives
    the same result with no traffic, whatever the values. Terms that give away more than a user
    would expect raise a `PrivacyWarning` before anything is sent; make it an error to stop there.

    Args:
        roster: a roster file, or what `make_roster` returned.
        key: this party's key file, or what `keygen` returned.
        values: a number, an array, a model's arrays or tensors, a data frame or a file's path.
        run: an id that all parties give, and use for this run alone.
        weight: how much this party counts, up to the roster's `max_weight`. All give one, or none.
        given: how this party takes part, and how it reads a table.

    Raises:
        InputError: a file, value or setting is unusable, or the parties' shapes differ.
        UnfinishedError: a party never came or was lost. The message names it.
    """
    given["note"] = on_this_loop(given.get("note") or ignore)
    session = Connected(await prepared(roster, key, run, given), given.get("progress") or ignore)
    return await off_the_loop(session.thread, lambda: _join(session, values, weight))


@showing_keywords
def join_blocking(
    roster: RosterSource,
    key: KeySource,
    values: Any,
    *,
    run: str,
    weight: float | None = None,
    **given: Unpack[PartyKeywords],
) -> Joined:
    """`join` for code that is not async. It also works in a notebook, whose loop is running."""
    party = Party.prepare(roster, key, run, given)
    return _join(Connected(party, given.get("progress") or ignore), values, weight)


def _join(session: Connected, values: Any, weight: float | None) -> Joined:
    party = session.party
    require_compatible(training=party.roster.terms.training, values=True)
    party.judge()
    party.judge_length(own := party.reader.table(values, weight))
    return session.take_part(own)


async def prepared(roster: RosterSource, key: KeySource, run: str, given: PartyKeywords) -> Party:
    """`Party.prepare`, which reads files, off the event loop."""
    return await asyncio.wrap_future(in_thread(lambda: Party.prepare(roster, key, run, given)))


async def off_the_loop(
    node: NodeThread, work: Callable[[], _T], start: Callable[[Any], Future[Any]] = in_thread
) -> _T:
    """Do blocking work in a thread. To cancel it interrupts the node, and frees its port."""
    future: asyncio.Future[_T] = asyncio.wrap_future(start(work))
    try:
        return await asyncio.shield(future)
    except asyncio.CancelledError:
        node.interrupt()
        with suppress(HushmeanError):
            await future
        await asyncio.wrap_future(in_thread(node.linger))  # the work may have ended first
        raise
