"""A small HTTP CONNECT proxy, which reaches only the addresses that it is given.

As a program: python connect_proxy.py HOST:PORT USER:PASSWORD TARGET...
"""

import base64
import select
import socket
import socketserver
import sys
import threading
from contextlib import suppress

ESTABLISHED = b"HTTP/1.1 200 Connection established\r\nVia: test\r\n\r\n"


class ConnectProxy(socketserver.ThreadingTCPServer):
    """`requests` are the heads of all that it was asked, and `passed` all that went through."""

    daemon_threads = allow_reuse_address = True
    request_queue_size = 64

    def __init__(self, targets, account=None, answer=ESTABLISHED, address=("127.0.0.1", 0)):
        super().__init__(address, _Tunnel)
        self.targets, self.account, self.answer = targets, account, answer
        self.requests, self.passed = [], bytearray()
        self.address = "{}:{}".format(*self.server_address)

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Tunnel(socketserver.StreamRequestHandler):
    rbufsize, disable_nagle_algorithm = 0, True

    def handle(self):
        proxy, head = self.server, []
        with suppress(OSError):
            while line := self.rfile.readline().decode().strip():
                head.append(line)
            if not head:
                return
            proxy.requests.append(head)
            target = head[0].removeprefix("CONNECT ").removesuffix(" HTTP/1.1")
            token = base64.b64encode((proxy.account or "").encode()).decode()
            if proxy.account and f"Proxy-Authorization: Basic {token}" not in head:
                self.wfile.write(b"HTTP/1.1 407 Who are you?\r\nProxy-Authenticate: Basic\r\n\r\n")
            elif target not in proxy.targets:
                self.wfile.write(b"HTTP/1.1 403 Forbidden\r\n\r\n")
            else:
                with socket.create_connection(target.split(":")) as far:
                    far.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self.wfile.write(proxy.answer)
                    self._copy({self.connection: far, far: self.connection})

    def _copy(self, other_end):
        while True:
            for end in select.select(other_end, [], [])[0]:
                if not (chunk := end.recv(1 << 16)):
                    return
                self.server.passed += chunk
                other_end[end].sendall(chunk)


if __name__ == "__main__":
    (host, port), account, targets = sys.argv[1].split(":"), sys.argv[2], sys.argv[3:]
    ConnectProxy(targets, account, address=(host, int(port))).serve_forever()
