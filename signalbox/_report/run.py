"""What the page of a run is made from."""

import json
from base64 import b64encode
from dataclasses import replace
from typing import Any

import yaml

from emulation import Report
from emulation.shared import describe
from netmodel.shared import json_lines
from signalbox._output import columns
from signalbox._report.drawing import draw
from signalbox._report.replay import replay
from signalbox._report.timeline import lay_out
from signalbox._run_tables import listings

_MAP_HEIGHT = 520  # so that the timeline is in view with it


class _Untyped(yaml.SafeDumper):
    """It quotes no text for looking like a number."""

    yaml_implicit_resolvers: Any = {}  # noqa: RUF012


def run_values(report: Report) -> dict[str, Any]:
    """A result of an earlier release has neither timeline nor record, and gets only tables."""
    timeline, record = report.timeline, report.record
    drawing = draw(timeline.network, _MAP_HEIGHT) if timeline else None
    scenario = record.scenario if record else None
    return {
        "report": report,
        "describe": describe,
        "tables": [(title, columns(headers, rows)) for title, headers, rows in listings(report)],
        "drawing": drawing,
        "lanes": timeline and lay_out(timeline),
        "replay": timeline and drawing and replay(timeline, drawing),
        "scenario": scenario and _as_typed(scenario),
        "download": scenario and _data_url(replace(report, timeline=None)),
    }


def _as_typed(scenario: object) -> str:
    """With every value as plain text, as a scenario's reader takes them."""
    plain = yaml.load(json.dumps(scenario, ensure_ascii=False), yaml.BaseLoader)
    style: dict[str, Any] = {"sort_keys": False, "allow_unicode": True, "default_flow_style": None}
    return str(yaml.dump(plain, Dumper=_Untyped, **style))


def _data_url(report: Report) -> str:
    text = "".join(json_lines(report))
    return f"data:application/json;base64,{b64encode(text.encode()).decode()}"
