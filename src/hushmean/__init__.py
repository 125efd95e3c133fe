"""Exact private averages among parties who trust no server.

The names listed here are the supported interface; the submodules may change. Each loads on
first use, so that a real node starts without the simulator's libraries.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hushmean.errors import HushmeanError, InputError, UnfinishedError

if TYPE_CHECKING:
    from hushmean.averaging.average import average
    from hushmean.averaging.result import Average
    from hushmean.protocol.base import GPAC
    from hushmean.protocol.exact import Exact
    from hushmean.protocol.paper import OPAC, PPAC, Plain
    from hushmean.protocol.rivals import DP, Offset
    from hushmean.protocol.secrets import Secrets

__version__ = "0.1.0"

__all__ = [
    "DP",
    "GPAC",
    "OPAC",
    "PPAC",
    "Average",
    "Exact",
    "HushmeanError",
    "InputError",
    "Offset",
    "Plain",
    "Secrets",
    "UnfinishedError",
    "average",
]

_MODULES = {
    "averaging.average": ("average",),
    "averaging.result": ("Average",),
    "protocol.base": ("GPAC",),
    "protocol.exact": ("Exact",),
    "protocol.paper": ("OPAC", "PPAC", "Plain"),
    "protocol.rivals": ("DP", "Offset"),
    "protocol.secrets": ("Secrets",),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"hushmean.{module}"), name)
    raise AttributeError(f"module 'hushmean' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
