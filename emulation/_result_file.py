"""Read back what `signalbox emulate --json` printed."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, cast

from pydantic import ConfigDict, RootModel

from emulation._report import Report
from emulation._timeline import Timeline
from netmodel import InputError
from netmodel.shared import MAX_PLAN_MB, Document, parse_document, read_source, unknown


class _ResultFile(RootModel[Report]):
    """Unknown keys are skipped, so that a later release's results open too."""

    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)


def load_result(path: str | os.PathLike[str]) -> Report:
    """Read a run's result. One of an earlier release has no `record` and no `timeline`.

    Raises `InputError` for anything wrong in the file.
    """
    return read_result(parse_document(read_source(Path(path), max_mb=MAX_PLAN_MB), is_json=True))


def is_result(data: object) -> bool:
    """Whether a file's parsed content is meant as a run's result."""
    return isinstance(data, dict) and "passed" in data


def read_result(document: Document) -> Report:
    if not is_result(document.data):
        raise InputError(
            f"{document.name}: not a run's result; `signalbox emulate SCENARIO --json` prints one"
        )
    report: Report = document.parse(cast(Any, _ResultFile)).root
    for place, problem in _faults(report.timeline, len(report.flows)) if report.timeline else ():
        raise document.error(("timeline", *place), problem)
    return report


def _faults(timeline: Timeline, flows: int) -> Iterator[tuple[tuple[str | int, ...], str]]:
    """Whoever draws a timeline may rely on what its entries refer to."""
    network = timeline.network
    if min(timeline.step_s, timeline.burst_s) <= 0 or timeline.end_s < timeline.start_s:
        yield (), "its steps should be longer than 0, and it should end after it starts"
    counts = {"flow": flows, "link": len(network.links)}
    references: list[tuple[str, str, list[tuple[int, ...]]]] = [
        ("outages", "flow", [(x.flow,) for x in timeline.outages]),
        ("paths", "flow", [(x.flow,) for x in timeline.paths]),
        ("loads", "link", [(x.link,) for x in timeline.loads]),
        ("events", "link", [x.links for x in timeline.events]),
    ]
    for key, what, entries in references:
        for position, numbers in enumerate(entries):
            for number in (n for n in numbers if not 0 <= n < counts[what]):
                yield (key, position), f"no {what} at position {number}; there are {counts[what]}"
    named: dict[str, list[tuple[str, ...]]] = {
        "ends": list(timeline.ends),
        "legacy": [(name,) for name in timeline.legacy],
        "controllers": [(name,) for name in timeline.controllers],
        "rule_changes": [(x.switch,) for x in timeline.rule_changes],
        "paths": [x.path for x in timeline.paths],
    }
    for key, paths in named.items():
        for position, path in enumerate(paths):
            for name in (name for name in path if name not in network):
                yield (key, position), unknown("node", name, [x.id for x in network.nodes])
