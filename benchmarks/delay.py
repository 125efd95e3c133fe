"""A proxy on loopback that delays every byte: `delay.py SECONDS FRONT:BACK ...`, each a port."""

import asyncio
import sys
from contextlib import suppress
from functools import partial

HOST = "127.0.0.1"


async def carry(reader: asyncio.StreamReader, writer: asyncio.StreamWriter, delay: float) -> None:
    """Nothing limits what is on its way, as on a link with bandwidth to spare."""
    loop = asyncio.get_running_loop()
    with suppress(OSError):
        while data := await reader.read(1 << 20):
            loop.call_later(delay, lambda data=data: writer.is_closing() or writer.write(data))
    loop.call_later(delay, writer.close)


async def answer(
    port: int, delay: float, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
) -> None:
    try:
        far_reader, far_writer = await asyncio.open_connection(HOST, port)
    except OSError:
        writer.close()
        return
    await asyncio.gather(carry(reader, far_writer, delay), carry(far_reader, writer, delay))


async def main(delay: str, *routes: str) -> None:
    servers = []
    for route in routes:
        front, back = map(int, route.split(":"))
        servers.append(await asyncio.start_server(partial(answer, back, float(delay)), HOST, front))
    await asyncio.gather(*(server.serve_forever() for server in servers))


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
