"""Blocking work, kept off an event loop."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import TypeVar

_T = TypeVar("_T")
_GLANCE_SECONDS = 0.1


def in_thread(work: Callable[[], _T]) -> Future[_T]:
    """Run work in a new daemon thread. A pool would make parties in one process wait for each
    other's turn, and its threads would hold up the process's exit.
    """
    future: Future[_T] = Future()
    future.set_running_or_notify_cancel()
    threading.Thread(target=_fulfil, args=(future, work), name="hushmean", daemon=True).start()
    return future


def on_this_loop(callback: Callable[[_T], None]) -> Callable[[_T], None]:
    """Let any thread call back into the running loop, and wait for that while the loop runs."""
    loop, home = asyncio.get_running_loop(), threading.get_ident()

    def call(argument: _T) -> None:
        if threading.get_ident() == home:
            callback(argument)
            return
        future: Future[None] = Future()
        with suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(_fulfil, future, lambda: callback(argument))
        while loop.is_running() and not future.done():
            wait([future], _GLANCE_SECONDS)
        if future.done():
            future.result()

    return call


def _fulfil(future: Future[_T], work: Callable[[], _T]) -> None:
    try:
        future.set_result(work())
    except BaseException as error:
        future.set_exception(error)
