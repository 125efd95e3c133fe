"""Blocking work, kept off an event loop."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

_T = TypeVar("_T")


def in_thread(work: Callable[[], _T]) -> Future[_T]:
    """Run work in a new daemon thread. A pool would make parties in one process wait for each
    other's turn, and its threads would hold up the process's exit.
    """
    future: Future[_T] = Future()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name="hushmean", daemon=True).start()
    return future
