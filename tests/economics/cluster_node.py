"""Runs a Dask scheduler and two worker processes, on loopback alone.

It prints the scheduler's address, then each worker's process id as it joins. The workers are forks,
so that the libraries are imported once and not three times.
"""

import asyncio
import importlib
import os
import sys

LOOPBACK = "127.0.0.1"
LOCAL = {"host": LOOPBACK, "port": 0, "dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}


def refuse_other_hosts(event, arguments):
    if event in ("socket.connect", "socket.bind") and arguments[1][0] != LOOPBACK:
        raise RuntimeError(f"{event} to {arguments[1]} leaves loopback")


async def schedule(pipes):
    async with distributed.Scheduler(**LOCAL) as node:
        print(node.address, flush=True)
        for pipe in pipes:
            os.write(pipe, node.address.encode())
        await node.finished()


async def work(address):
    async with distributed.Worker(address, nthreads=1, death_timeout=60, **LOCAL) as node:
        os.write(sys.stdout.fileno(), f"{os.getpid()}\n".encode())
        await node.finished()


if __name__ == "__main__":
    sys.addaudithook(refuse_other_hosts)
    distributed = importlib.import_module("distributed")
    importlib.import_module("carepath.economics")
    pipes = [os.pipe(), os.pipe()]
    for reading, _ in pipes:
        if os.fork() == 0:
            asyncio.run(work(os.read(reading, 100).decode()))
            sys.exit()
    asyncio.run(schedule([writing for _, writing in pipes]))
