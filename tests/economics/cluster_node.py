"""Runs a Dask scheduler, or a worker of the one named, on loopback alone. It prints its address."""

import asyncio
import sys

LOOPBACK = "127.0.0.1"


def refuse_other_hosts(event, arguments):
    if event in ("socket.connect", "socket.bind") and arguments[1][0] != LOOPBACK:
        raise RuntimeError(f"{event} to {arguments[1]} leaves loopback")


async def serve(*scheduler):
    from distributed import Scheduler, Worker

    local = {"host": LOOPBACK, "port": 0, "dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
    async with Worker(*scheduler, nthreads=1, **local) if scheduler else Scheduler(**local) as node:
        print(node.address, flush=True)
        await node.finished()


if __name__ == "__main__":
    sys.addaudithook(refuse_other_hosts)
    asyncio.run(serve(*sys.argv[1:]))
