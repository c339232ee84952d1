"""Make switches slow: a relay on each control channel that applies changes one at a time.

A script, with the arguments `HOST PORT RELAY_PORT=RULE_MS...`. Messages keep their
order, so a barrier, like everything else, waits for the changes before it.
"""

import asyncio
import contextlib
import sys
from asyncio import StreamReader, StreamWriter
from functools import partial

_HEADER_BYTES = 8
_CHANGES = {14, 15, 29}  # OpenFlow 1.3's flow, group and meter modifications


async def _copy(reader: StreamReader, writer: StreamWriter) -> None:
    while data := await reader.read(65536):
        writer.write(data)
        await writer.drain()


async def _copy_slowly(reader: StreamReader, writer: StreamWriter, rule_s: float) -> None:
    clock = asyncio.get_running_loop().time
    late_s = 0.0
    while True:
        waiting_since = clock()
        header = await reader.readexactly(_HEADER_BYTES)
        body = await reader.readexactly(max(0, int.from_bytes(header[2:4], "big") - _HEADER_BYTES))
        if header[1] in _CHANGES:
            # Timers only ever fire late. Within a burst, take that off the next change.
            in_burst = clock() - waiting_since < 0.001
            done_at = clock() + rule_s - (late_s if in_burst else 0.0)
            await asyncio.sleep(done_at - clock())
            late_s = clock() - done_at
        writer.write(header + body)
        await writer.drain()


async def relay(
    controller: tuple[str, int], rule_s: float, reader: StreamReader, writer: StreamWriter
) -> None:
    """Serve one connection from a switch, until either side closes."""
    with contextlib.closing(writer), contextlib.suppress(OSError):
        commands, reports = await asyncio.open_connection(*controller)
        tasks = [
            asyncio.create_task(_copy(reader, reports)),
            asyncio.create_task(_copy_slowly(commands, writer, rule_s)),
        ]
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        reports.close()


async def _main(host: str, port: str, *relays: str) -> None:
    for own_port, rule_ms in (text.split("=") for text in relays):
        serve = partial(relay, (host, int(port)), float(rule_ms) / 1000)
        await asyncio.start_server(serve, host, int(own_port))
    print("ready", flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(_main(*sys.argv[1:]))
