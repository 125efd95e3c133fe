"""Keeps a node's lock and sockets out of forked children, such as a data loader's workers.

A child that held them would keep the key and the port busy after the node had stopped.
"""

import os
import socket
from io import FileIO
from typing import TypeVar
from weakref import WeakSet

_T = TypeVar("_T", socket.socket, FileIO)
_KEPT = WeakSet[socket.socket | FileIO]()


def kept_from_children(opened: _T) -> _T:
    _KEPT.add(opened)
    return opened


def _let_go() -> None:
    """The numbers stay taken, since the child's copies of the objects may yet close them."""
    if held := [each.fileno() for each in _KEPT if _is_open(each)]:
        nothing = os.open(os.devnull, os.O_RDWR)
        for descriptor in held:
            os.dup2(nothing, descriptor, inheritable=False)
        os.close(nothing)
    _KEPT.clear()


def _is_open(each: socket.socket | FileIO) -> bool:
    return not each.closed if isinstance(each, FileIO) else each.fileno() >= 0


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_let_go)
