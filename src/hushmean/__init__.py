"""Exact private averages among parties who trust no server.

The names listed here are the supported interface; the submodules may change. Each loads on
first use, so that a real node starts without the simulator's libraries.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hushmean.errors import HushmeanError, InputError, PrivacyWarning, UnfinishedError
from hushmean.installation import explained, explaining_imports

if TYPE_CHECKING:
    from hushmean.auditing.audit import audit
    from hushmean.auditing.planning.plan import Plan, plan
    from hushmean.auditing.results import Audit
    from hushmean.envelopes.keeping import keep
    from hushmean.envelopes.submitting import submit
    from hushmean.envelopes.tallying import Tallied, tally, verify
    from hushmean.network.group import connect, connect_blocking
    from hushmean.network.join import join, join_blocking
    from hushmean.network.result import Joined
    from hushmean.protocol.base import GPAC
    from hushmean.protocol.exact import Exact
    from hushmean.protocol.noise.catalog import disclosure
    from hushmean.protocol.paper import OPAC, PPAC, Plain
    from hushmean.protocol.rivals import DP, Offset
    from hushmean.protocol.secrets import Secrets
    from hushmean.roster.drafting import make_roster
    from hushmean.roster.keys import keygen
    from hushmean.simulation.average import average
    from hushmean.simulation.result import Average
    from hushmean.studies.comparison import compare
    from hushmean.studies.outcomes import Comparison
    from hushmean.training.private import PrivateTraining

__version__ = "0.3.0"

__all__ = [
    "DP",
    "GPAC",
    "OPAC",
    "PPAC",
    "Audit",
    "Average",
    "Comparison",
    "Exact",
    "HushmeanError",
    "InputError",
    "Joined",
    "Offset",
    "Plain",
    "Plan",
    "PrivacyWarning",
    "PrivateTraining",
    "Secrets",
    "Tallied",
    "UnfinishedError",
    "audit",
    "average",
    "compare",
    "connect",
    "connect_blocking",
    "disclosure",
    "join",
    "join_blocking",
    "keep",
    "keygen",
    "make_roster",
    "plan",
    "submit",
    "tally",
    "verify",
]

_MODULES = {
    "simulation.average": ("average",),
    "simulation.result": ("Average",),
    "roster.drafting": ("make_roster",),
    "network.group": ("connect", "connect_blocking"),
    "network.join": ("join", "join_blocking"),
    "envelopes.keeping": ("keep",),
    "envelopes.submitting": ("submit",),
    "envelopes.tallying": ("Tallied", "tally", "verify"),
    "roster.keys": ("keygen",),
    "network.result": ("Joined",),
    "auditing.audit": ("audit",),
    "auditing.planning.plan": ("Plan", "plan"),
    "auditing.results": ("Audit",),
    "protocol.base": ("GPAC",),
    "protocol.exact": ("Exact",),
    "protocol.noise.catalog": ("disclosure",),
    "protocol.paper": ("OPAC", "PPAC", "Plain"),
    "protocol.rivals": ("DP", "Offset"),
    "protocol.secrets": ("Secrets",),
    "studies.comparison": ("compare",),
    "studies.outcomes": ("Comparison",),
    "training.private": ("PrivateTraining",),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            with explaining_imports(f"hm.{name}"):
                found = getattr(import_module(f"hushmean.{module}"), name)
            globals()[name] = found if isinstance(found, type) else explained(found, f"hm.{name}")
            return globals()[name]
    raise AttributeError(f"module 'hushmean' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
