"""A plan as one HTML page. Each section of the plan has its part in `layers`."""

from base64 import b64encode
from hashlib import sha256
from importlib.resources import files

from jinja2 import Environment, PackageLoader, StrictUndefined

from netmodel import Plan

__all__ = ["render_report"]


def render_report(plan: Plan) -> str:
    """Return a page that needs no other file and no network: a map, figures and failures."""
    # These need SciPy, which `import signalbox` should not wait for.
    from signalbox._report.drawing import draw
    from signalbox._report.layers import layers
    from signalbox._report.whole import whole

    templates = Environment(
        loader=PackageLoader(__name__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["number"] = _number
    style, script = (
        (files(__name__) / f"page.{kind}").read_text("utf-8") for kind in ("css", "js")
    )
    drawing = draw(plan.network)
    return templates.get_template("page.html").render(
        network=plan.network,
        hybrid=plan.switches is not None,
        drawing=drawing,
        layers=layers(plan, drawing),
        whole=whole(plan, drawing),
        style=style,
        script=script,
        script_hash=b64encode(sha256(script.encode()).digest()).decode(),
    )


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
