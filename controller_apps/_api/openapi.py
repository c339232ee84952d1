"""The OpenAPI description, made from the routes and their shapes."""

import inspect
import re
from functools import cache
from importlib.metadata import version
from types import NoneType
from typing import Any

from pydantic import TypeAdapter

from controller_apps._api.routes import ROUTES, Route
from controller_apps._api.shapes import Problem
from netmodel import Network, Plan

_FILES = {
    Plan: {"type": "object", "description": "A plan file", "required": ["format", "network"]},
    Network: {"type": "object", "description": "A network file", "required": ["nodes", "links"]},
}
_ACCESS = (
    "Changes need the controller's token. So do reads, unless it listens on loopback only. "
    "A switch is given by its name or its datapath id, as in 0x2a."
)


@cache
def description() -> dict[str, Any]:
    schemas: dict[str, Any] = {}
    paths: dict[str, dict[str, Any]] = {}
    for route in ROUTES:
        path = re.sub(r"<(\w+)>", r"{\1}", route.path)
        paths.setdefault(path, {})[route.method.lower()] = _operation(route, schemas)
    metrics = {"200": {"description": "Done", "content": {"text/plain": {}}}}
    paths["/metrics"] = {"get": {"summary": "Metrics for Prometheus.", "responses": metrics}}
    return {
        "openapi": "3.1.0",
        "info": {"title": "Signalbox", "version": version("signalbox"), "description": _ACCESS},
        "security": [{}, {"token": []}],
        "paths": paths,
        "components": {
            "schemas": schemas,
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def _operation(route: Route, schemas: dict[str, Any]) -> dict[str, Any]:
    def content(shape: Any) -> dict[str, Any]:
        if shape in _FILES:
            return {"content": {"application/json": {"schema": _FILES[shape]}}}
        schema = TypeAdapter(shape).json_schema(ref_template="#/components/schemas/{model}")
        schemas.update(schema.pop("$defs", {}) | {shape.__name__: schema})
        reference = {"$ref": f"#/components/schemas/{shape.__name__}"}
        return {"content": {"application/json": {"schema": reference}}}

    types = route.types
    parameters = [
        {"name": name, "in": "path", "required": True, "schema": {"type": "string"}}
        for name in re.findall(r"<(\w+)>", route.path)
    ]
    query = types["query"].model_json_schema() if "query" in types else {}
    parameters += [
        {"name": name, "in": "query", "required": name in query.get("required", ()), "schema": x}
        for name, x in query.get("properties", {}).items()
    ]
    result = types["return"]
    done = {"204": {}} if result is NoneType else {"200": content(result)}
    operation: dict[str, Any] = {
        "operationId": route.function.__name__,
        "summary": inspect.getdoc(route.function),
        "parameters": parameters,
        "responses": {
            **{status: {"description": "Done", **answer} for status, answer in done.items()},
            "4XX": {"description": "Refused", **content(Problem)},
        },
    }
    if "description" in query:
        operation["description"] = query["description"]
    if "body" in types:
        operation["requestBody"] = {"required": True, **content(types["body"])}
    if route.method != "GET":
        operation["security"] = [{"token": []}]
    return operation
