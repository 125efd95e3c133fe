"""Listening on an address, and the system's errors in plain words."""

import errno
import os
import socket

from hushmean.errors import InputError
from hushmean.network.roster.address import Address


def listen(address: Address) -> socket.socket:
    try:
        choices = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
        family, *_, place = min(choices, key=lambda choice: choice[0] != socket.AF_INET)
        both = address.host == "::" and socket.has_dualstack_ipv6()
        return socket.create_server(place[:2], family=family, dualstack_ipv6=both)
    except OSError as error:
        advice = f"Behind NAT or a proxy, give --listen 0.0.0.0:{address.port}"
        if error.errno == errno.EADDRINUSE:
            advice = "Another program, or an earlier node, has the port: stop it, or --listen"
            advice += " on another port and forward this one"
        raise InputError(f"cannot listen on {address}: {reason(error)}. {advice}") from None


def reason(error: OSError) -> str:
    """The system's own words for a failure, without numbers and addresses."""
    if isinstance(error, socket.gaierror):
        return "the host name is not known"
    if isinstance(error, TimeoutError):
        return "no answer"
    return os.strerror(error.errno).lower() if error.errno else "the connection failed"
