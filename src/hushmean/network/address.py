"""Where a party can be reached, and the socket on which it listens."""

import errno
import os
import re
import socket
from ipaddress import ip_address
from typing import NamedTuple, Self

from hushmean.errors import InputError

_FORM = re.compile(r"(?:\[([0-9A-Fa-f:.]+(?:%[\w.-]+)?)\]|([\w.-]{1,253})):([0-9]{1,5})")


class Address(NamedTuple):
    """A host name or an IP address, and a port.

    >>> Address.parse("[::1]:7000"), str(Address.parse("clinic.example:7000"))
    (Address(host='::1', port=7000), 'clinic.example:7000')
    """

    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Self:
        found = _FORM.fullmatch(text.strip()) if isinstance(text, str) else None
        if not found or not 0 < int(found[3]) < 65536 or not _is_host(found[1] or found[2]):
            raise InputError(
                "an address must be HOST:PORT or [IPV6]:PORT with a port from 1 to 65535, "
                f"got {str(text)[:300]!r}"
            )
        return cls(found[1] or found[2], int(found[3]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_wildcard(self) -> bool:
        return self.host in ("0.0.0.0", "::")

    def listen(self) -> socket.socket:
        try:
            choices = socket.getaddrinfo(self.host, self.port, type=socket.SOCK_STREAM)
            family, *_, place = min(choices, key=lambda choice: choice[0] != socket.AF_INET)
            both = self.host == "::" and socket.has_dualstack_ipv6()
            return socket.create_server(place[:2], family=family, dualstack_ipv6=both)
        except OSError as error:
            advice = f"Behind NAT or a proxy, give --listen 0.0.0.0:{self.port}"
            if error.errno == errno.EADDRINUSE:
                advice = "Another program, or an earlier node, has the port: stop it, or --listen"
                advice += " on another port and forward this one"
            raise InputError(f"cannot listen on {self}: {reason(error)}. {advice}") from None


def _is_host(host: str) -> bool:
    try:
        numeric = ":" in host or host.replace(".", "").isdigit()
        return bool(ip_address(host) if numeric else host.encode("idna"))
    except ValueError:
        return False


def reason(error: OSError) -> str:
    """The system's own words for a failure, without numbers and addresses."""
    if isinstance(error, socket.gaierror):
        return "the host name is not known"
    if isinstance(error, TimeoutError):
        return "no answer"
    return os.strerror(error.errno).lower() if error.errno else "the connection failed"
