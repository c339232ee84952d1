"""Turn requests into calls of the routes' functions, and their results into JSON."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import NoneType
from typing import Any

from flask import Flask, Response, jsonify, request
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from pydantic import TypeAdapter
from werkzeug.exceptions import HTTPException, RequestEntityTooLarge

from controller_apps._api import metrics
from controller_apps._api.access import Access
from controller_apps._api.live import Live, Refusal
from controller_apps._api.openapi import description
from controller_apps._api.routes import ROUTES, Route
from controller_apps._api.shapes import Health
from netmodel import InputError, Network, Plan
from netmodel.shared import API_PATH, Document, network_text, parse_json, parse_plan, plan_text

MAX_BODY_BYTES = 64 * 2**10
MAX_PLAN_BYTES = 32 * 2**20

_JSON = "application/json"
_FILES = {Plan: plan_text, Network: network_text}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}

# Calls a slow function, which touches no live state, without holding up the event loop.
Apart = Callable[..., Any]


def make_app(live: Live, apart: Apart) -> Flask:
    access, registry = Access(live.settings.http), metrics.registry(live)
    app = Flask("signalbox", "/page", Path(__file__).with_name("page"))

    @app.before_request
    def check_access() -> None:
        # The page's files hold no data, and must load before it can ask for a token.
        if request.endpoint not in ("page", "static"):
            access.check(request)

    @app.after_request
    def add_headers(response: Response) -> Response:
        response.headers.update(_HEADERS)
        if response.status_code == 401:
            response.headers["WWW-Authenticate"] = "Bearer"
        return response

    for kind in (Refusal, InputError, HTTPException):
        app.register_error_handler(kind, _explain)
    app.add_url_rule("/", "page", lambda: app.send_static_file("index.html"))
    app.add_url_rule(f"{API_PATH}/openapi.json", "openapi", description)
    app.add_url_rule(
        "/metrics",
        "metrics",
        lambda: Response(generate_latest(registry), content_type=CONTENT_TYPE_LATEST),
    )
    for route in ROUTES:
        view = _view(route, live, apart)
        app.add_url_rule(route.path, route.function.__name__, view, methods=[route.method])
    return app


def _view(route: Route, live: Live, apart: Apart) -> Callable[..., Response]:
    types = route.types
    result = types["return"]
    encode = partial(apart, _FILES[result]) if result in _FILES else TypeAdapter(result).dump_json

    def serve(**arguments: Any) -> Response:
        if "query" in types:
            arguments["query"] = Document("query", request.args.to_dict()).parse(types["query"])
        if types.get("body") is Plan:
            arguments["body"] = apart(parse_plan, _body(MAX_PLAN_BYTES), "request")
        elif "body" in types:
            arguments["body"] = parse_json(_body(MAX_BODY_BYTES), "request").parse(types["body"])
        if route.method == "GET":
            answer = route.function(live, **arguments)
        else:
            answer = live.change(route.function, **arguments)
        if result is NoneType:
            return Response(status=204)
        ill = isinstance(answer, Health) and not answer.healthy
        return Response(encode(answer), 503 if ill else 200, content_type=_JSON)

    return serve


def _body(max_bytes: int) -> bytes:
    # One byte more: a chunked body is cut off at the limit without an error.
    request.max_content_length = max_bytes + 1
    try:
        if len(data := request.get_data()) <= max_bytes:
            return data
    except RequestEntityTooLarge:
        pass
    raise Refusal(413, f"the body is over the limit of {max_bytes // 1024} kB")


def _explain(error: Exception) -> Response:
    status, message = getattr(error, "status", 400), str(error)
    if isinstance(error, HTTPException):
        status, message = error.code, error.name.lower()
        if status in (404, 405):
            message = f"no {request.method} here; {API_PATH}/openapi.json lists what there is"
    response = jsonify(error=message)
    response.status_code = status or 500
    return response
