"""One MPyC party: `nodes_mpyc.py VALUES.npy BITS` and MPyC's own options.

It secret-shares its whole numbers as one SecInt array, adds everybody's arrays and opens the sum.
"""

import asyncio
import functools
import json
import sys
import time

import numpy as np
from mpyc.runtime import mpc


async def main() -> None:
    own, secint = np.load(sys.argv[1]), mpc.SecInt(int(sys.argv[2]))
    loop = asyncio.get_running_loop()
    # MPyC would listen on every interface.
    loop.create_server = functools.partial(loop.create_server, host="127.0.0.1")
    await mpc.start()
    began = time.time()
    first, *others = mpc.input(secint.array(own))
    total = await mpc.output(sum(others, first))
    ended = time.time()
    sent = sum(party.protocol.nbytes_sent for party in mpc.parties if party.pid != mpc.pid)
    await mpc.shutdown()
    print(json.dumps({"began": began, "ended": ended, "bytes": sent, "checksum": int(total.sum())}))


mpc.run(main())
