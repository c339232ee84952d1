"""A plan or a run as one HTML page. Each section of a plan has its part in `layers`."""

from base64 import b64encode
from hashlib import sha256
from importlib.resources import files
from typing import TYPE_CHECKING

from jinja2 import Environment, PackageLoader, StrictUndefined

from netmodel import Plan

if TYPE_CHECKING:
    from emulation import Report

__all__ = ["render_report"]


def render_report(plan: "Plan | Report") -> str:
    """Return a page that needs no other file and no network.

    A plan gives a map, its figures and its failures. The result of a run gives a timeline of its
    events, outages and rule changes, and a map that replays it.
    """
    # These need SciPy, which `import signalbox` should not wait for.
    from signalbox._report.drawing import draw
    from signalbox._report.layers import layers
    from signalbox._report.run import run_values
    from signalbox._report.whole import whole

    if not isinstance(plan, Plan):
        scripts = ["map.js", "run.js"] if plan.timeline else []
        return _page("run.html", ["page.css", "run.css"], scripts, **run_values(plan))
    drawing = draw(plan.network)
    return _page(
        "plan.html",
        ["page.css"],
        ["map.js", "plan.js"],
        network=plan.network,
        hybrid=plan.switches is not None,
        drawing=drawing,
        layers=layers(plan, drawing),
        whole=whole(plan, drawing),
    )


def _page(template: str, styles: list[str], scripts: list[str], **values: object) -> str:
    templates = Environment(
        loader=PackageLoader(__name__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["number"] = _number
    style, script = (
        "\n".join((files(__name__) / name).read_text("utf-8") for name in names)
        for names in (styles, scripts)
    )
    script_hash = b64encode(sha256(script.encode()).digest()).decode()
    return templates.get_template(template).render(
        style=style, script=script, script_hash=script_hash, **values
    )


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
