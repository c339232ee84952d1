"""Hold back what passes: messages on control channels, and frames on links where netem is missing.

A script. Its standard input has JSON with `channels`, each the arguments of `_open_channel`, and
`wires`, each two descriptors of TAP devices and their delay. Everything keeps its order, so on a
slow switch a barrier waits for the changes before it.
"""

import asyncio
import contextlib
import json
import os
import select
import selectors
import sys
from asyncio import StreamReader, StreamWriter
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

_HEADER_BYTES = 8
_CHANGES = {14, 15, 29}  # OpenFlow 1.3's flow, group and meter modifications
_MOST_BYTES = 65536
_FRAMES_AT_ONCE = 64


class _PreciseSelector(selectors.DefaultSelector):
    """epoll rounds a timeout up to a millisecond, which is 200 km of fibre."""

    def select(self, timeout: float | None = None) -> Any:
        if timeout is None or timeout > 0:
            select.select([self], [], [], timeout)
        return super().select(0)


class _DelayLine:
    def __init__(self, delay_s: float, deliver: Callable[[bytes], object]) -> None:
        self._delay_s = delay_s
        self._deliver = deliver
        self._loop = asyncio.get_running_loop()
        self._held: deque[tuple[float, bytes]] = deque()

    def put(self, data: bytes) -> None:
        self._held.append((self._loop.time() + self._delay_s, data))
        if len(self._held) == 1:
            self._release()

    def _release(self) -> None:
        while self._held and self._held[0][0] <= self._loop.time():
            with contextlib.suppress(OSError):  # the far end is down
                self._deliver(self._held.popleft()[1])
        if self._held:
            self._loop.call_at(self._held[0][0], self._release)


def _carry_frames(source: int, line: _DelayLine) -> None:
    with contextlib.suppress(OSError):
        for _ in range(_FRAMES_AT_ONCE):
            line.put(os.read(source, _MOST_BYTES))


def _write(writer: StreamWriter, data: bytes) -> None:
    if not writer.is_closing():
        writer.write(data)


async def _copy(reader: StreamReader, writer: StreamWriter, delay_s: float) -> None:
    line = _DelayLine(delay_s, partial(_write, writer))
    while data := await reader.read(_MOST_BYTES):
        line.put(data)
        await writer.drain()
    await asyncio.sleep(delay_s)  # the end, too, takes its time


async def _copy_slowly(
    reader: StreamReader, writer: StreamWriter, delay_s: float, rule_s: float
) -> None:
    """Apply changes one at a time."""
    line = _DelayLine(delay_s, partial(_write, writer))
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
        line.put(header + body)
        await writer.drain()


async def _serve(
    controller: tuple[str, int],
    delay_s: float,
    rule_s: float,
    reader: StreamReader,
    writer: StreamWriter,
) -> None:
    """One connection from a switch, until either side closes."""
    with contextlib.closing(writer), contextlib.suppress(OSError):
        commands, reports = await asyncio.open_connection(*controller)
        copy = partial(_copy_slowly, rule_s=rule_s) if rule_s else _copy
        tasks = [
            asyncio.create_task(_copy(reader, reports, delay_s)),
            asyncio.create_task(copy(commands, writer, delay_s)),
        ]
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        reports.close()


async def _open_channel(
    host: str, port: int, own_port: int, delay_ms: float, rule_ms: float
) -> None:
    serve = partial(_serve, (host, port), delay_ms / 1000, rule_ms / 1000)
    await asyncio.start_server(serve, host, own_port)


async def _main(channels: list[list[Any]], wires: list[list[Any]]) -> None:
    for channel in channels:
        await _open_channel(*channel)
    for *ends, delay_ms in wires:
        for source, target in (ends, ends[::-1]):
            line = _DelayLine(delay_ms / 1000, partial(os.write, target))
            asyncio.get_running_loop().add_reader(source, _carry_frames, source, line)
    print("ready", flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.SelectorEventLoop(_PreciseSelector()).run_until_complete(_main(**json.load(sys.stdin)))
