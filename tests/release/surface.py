"""What users can rely on, as facts about whichever Signalbox is imported.

Each function gives a list of facts for each thing. A later release may add to both, so the facts
are worded to make every break a loss: a position is part of a parameter's fact, and all that a
caller must give is one fact.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import os
import re
import subprocess
import sys
import tempfile
import threading
from importlib import import_module
from unittest import mock

import typer
from werkzeug.serving import make_server

from netmodel import load_plan
from signalbox._cli import app, main
from tests.controller_apps.fake_api import Api, app_of
from tests.controller_apps.fake_cluster import FakeCluster
from tests.controller_apps.fake_network import ring
from tests.release.fixtures import FILES, NAMES

PLANNERS = {
    "upgrade": "--budget 100%",
    "protect": "",
    "controllers": "--types types.yaml --rates 2 --controllers 2",
    "robust": "--controllers 2 --attack 1",
    "sensors": "--targets s2 --sources s1 --count 1",
    "chains": "--chains chains.yaml",
    "rates": "--flows flows.csv",
}
_PACKAGES = ["signalbox", "controller_apps", "emulation", "netmodel", "solvers", "solvers.routing"]
_PACKAGES += [f"solvers.{name}" for name in PLANNERS]
_COMMANDS = {
    "show": "network.yaml",
    "route": "network.yaml --flows flows.csv",
    "simulate": "ring:12 --runs 1 --method shortest",
    "report": "plan.json -o {folder}/plan.html",
    "check": "plan.json",
    "status": "--url {url}",
    "trace": "s1 s2 --url {url}",
    **{f"plan {name}": f"network.yaml {options}" for name, options in PLANNERS.items()},
}


def names():
    found = {}
    for package in map(import_module, _PACKAGES):
        for name in package.__all__:
            found |= _described(f"{package.__name__}.{name}", getattr(package, name))
    return found


def _described(name, thing):
    if not callable(thing):
        return {name: list(map(repr, thing if isinstance(thing, tuple) else [thing]))}
    if not inspect.isclass(thing):
        return {name: _signature(thing)}
    if issubclass(thing, Exception):
        return {name: [f"is {base.__name__}" for base in thing.__mro__[1:-2]]}
    ours = (base for base in thing.__mro__ if base.__module__.partition(".")[0] in _PACKAGES)
    members = {key for base in ours for key in vars(base) if not key.startswith("_")}
    signature = inspect.signature(thing).parameters
    if dataclasses.is_dataclass(thing):
        members |= {x.name for x in dataclasses.fields(thing) if not x.name.startswith("_")}
    found = {name: _signature(thing) + [f".{key}" for key in sorted(members - set(signature))]}
    for key in sorted(members):
        if inspect.isroutine(method := getattr(thing, key, None)) and callable(method):
            found[f"{name}.{key}"] = _signature(method)
    return found


def _signature(function):
    facts, required = [], []
    for position, x in enumerate(inspect.signature(function).parameters.values()):
        fact = x.name if x.kind is x.KEYWORD_ONLY else f"{position}:{x.name}"
        if x.default is not x.empty:
            fact += f"={getattr(x.default, '__name__', None) or repr(x.default)}"
        elif x.kind not in (x.VAR_POSITIONAL, x.VAR_KEYWORD):
            required.append(x.name)
        facts.append(fact)
    return [*facts, _needs(required)]


def _needs(names):
    return f"needs {' '.join(sorted(names)) or 'nothing'}"


def commands():
    return {**_flags("signalbox", typer.main.get_command(app)), "ryu-manager": _manager_flags()}


def _flags(name, command):
    arguments = [x for x in command.params if x.param_type_name == "argument"]
    facts = [f"{position}:{x.name}" for position, x in enumerate(arguments)]
    for x in (x for x in command.params if x not in arguments):
        default = getattr(x.default, "value", x.default)
        for flag in (*x.opts, *x.secondary_opts):
            facts.append(flag if x.is_flag else f"{flag}={'' if default is None else default}")
    found = {name: [*facts, _needs(x.opts[0] for x in command.params if x.required)]}
    for word, subcommand in getattr(command, "commands", {}).items():
        found |= _flags(f"{name} {word}", subcommand)
    return found


def _manager_flags():
    """On os-ken, which is always installed. Those for its logs and libraries are not ours."""
    text = subprocess.check_output(
        [sys.executable, "-m", "controller_apps._manager", "--help"],
        env={**os.environ, "SIGNALBOX_FRAMEWORK": "os-ken"},
        text=True,
    )
    wanted = r"--(?:ofp|ctl|ca|app|pid|user|enable|observe|verbose|version|config)[\w-]*"
    return sorted(set(re.findall(wanted, text)))


def outputs():
    """The keys that each command prints with `--json`. `emulate` and `demo` print a `Report`."""
    server = make_server("127.0.0.1", 0, app_of(_busy_member()))
    threading.Thread(target=server.serve_forever, args=(0.01,)).start()
    try:
        with tempfile.TemporaryDirectory() as folder:
            places = {"url": f"http://127.0.0.1:{server.port}", "folder": folder}
            return {
                name: _keys(json.loads(run(f"{name} {rest} --json", **places)))
                for name, rest in _COMMANDS.items()
            }
    finally:
        server.shutdown()
        server.server_close()


def run(command, **places):
    """What `signalbox` prints. The sample files go by their bare names."""
    words = (word.format(**places) for word in command.split())
    argv = ["signalbox", *(str(FILES / w) if (FILES / w).is_file() else w for w in words)]
    with mock.patch.object(sys, "argv", argv), contextlib.redirect_stdout(io.StringIO()) as output:
        try:
            main()
        except SystemExit as end:
            assert not end.code, f"signalbox {command} ended with status {end.code}"
    return output.getvalue()


def _keys(value, path=""):
    if isinstance(value, list):
        return sorted({key for item in value for key in _keys(item, f"{path}[]")})
    found = set()
    for key, item in value.items() if isinstance(value, dict) else ():
        # A node's name as a key is part of the answer, and not of its shape.
        inner = f"{path}.{'*' if re.fullmatch('s[0-9]+', key) else key}".lstrip(".")
        found |= {inner, *_keys(item, inner)}
    return sorted(found)


def _busy_member():
    """It has a plan, a flow and a failure, so that few of its answers are empty."""
    net = FakeCluster(ring(4), ["s1"], plan=load_plan(FILES / "guarded.json"), switches=NAMES)
    net.start_flows((1, 2), (2, 1))
    net.cut(net.cable(2, 3))
    net.run(1)
    return net.processes["s1"].member


def routes():
    description, found = Api(_busy_member())("openapi.json"), {}
    schemas = description["components"]["schemas"]
    for path, operations in description["paths"].items():
        for method, operation in operations.items():
            parameters = operation.get("parameters", ())
            facts = [_needs(x["name"] for x in parameters if x["required"])]
            for x in parameters:
                facts += _shape(x["schema"], f"{x['in']} {x['name']}", schemas, sent=True)
            parts = {"body": operation.get("requestBody", {}), **operation["responses"]}
            for name, part in parts.items():
                facts += [name] * bool(part)
                for content in part.get("content", {}).values():
                    facts += _shape(content.get("schema", {}), name, schemas, sent=name == "body")
            found[f"{method.upper()} {path}"] = list(dict.fromkeys(facts))
    return found


def _shape(schema, path, schemas, sent):
    if "$ref" in schema:
        schema = schemas[schema["$ref"].rpartition("/")[2]]
    if schema.get("type") not in (None, "object", "array"):
        yield f"{path}: {schema['type']}"
    for value in schema.get("enum", [schema["const"]] if "const" in schema else ()):
        yield f"{path} = {value}"
    if sent and schema.get("default") is not None:
        yield f"{path} is {schema['default']} by default"
    if sent and schema.get("type") == "object":
        yield f"{path} {_needs(schema.get('required', ()))}"
    inner = [(path, x) for x in (*schema.get("anyOf", ()), *schema.get("oneOf", ()))]
    inner += [(f"{path}.{key}", x) for key, x in schema.get("properties", {}).items()]
    inner += [(f"{path}[]", x) for x in (schema.get("items"), *schema.get("prefixItems", ()))]
    inner += [(f"{path}.*", schema.get("additionalProperties"))]
    for place, part in inner:
        if isinstance(part, dict):
            yield from _shape(part, place, schemas, sent)


def metrics():
    client = Api(_busy_member()).client
    text, found = client.get("/metrics").text, {}
    for name, kind in re.findall(r"(?m)^# TYPE (signalbox_\w+) (\w+)", text):
        labels = " ".join(re.findall(rf"(?m)^{name}(?:_bucket)?{{(.*)}}", text))
        kinds = re.findall(r'(?:reason|kind)="\w+"', labels)
        found[name] = [kind, *sorted({*re.findall(r'(\w+)="', labels), *kinds})]
    return found | {path: [str(client.get(path).status_code)] for path in ("/", "/healthz")}


SURFACES = {x.__name__: x for x in (names, commands, outputs, routes, metrics)}
