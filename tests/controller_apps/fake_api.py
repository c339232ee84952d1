"""The HTTP API of a `FakeNetwork`'s controller, called without a socket."""

import os
from unittest import mock

from controller_apps._api.app import make_app
from controller_apps._api.live import Live
from controller_apps._core.context import log

TOKEN = "0123456789abcdef"


def live_of(logic, state=None):
    return Live(logic, getattr(logic, "controller", logic).context.settings, "os-ken", state)


def app_of(logic, token=TOKEN, state=None):
    live = logic if isinstance(logic, Live) else live_of(logic, state)
    log.handlers[:] = [live.alerts]
    log.setLevel("INFO")
    with mock.patch.dict(os.environ, SIGNALBOX_TOKEN=token):
        return make_app(live, lambda function, *args: function(*args))


class Api:
    def __init__(self, logic, state=None):
        self.client = app_of(logic, state=state).test_client()

    def __call__(self, request, body=None, status=200):
        """As in `api("PUT drains/switches/s1")`."""
        method, _, path = request.rpartition(" ")
        response = self.client.open(
            path if path.startswith("/") else f"/api/v1/{path}",
            method=method or "GET",
            headers={"Authorization": f"Bearer {TOKEN}"},
            **{"json" if isinstance(body, dict) else "data": body},
        )
        assert response.status_code == status, response.text
        return response.json if status < 400 else response.json.get("error")

    def way(self, source, target):
        return [hop["switch"] for hop in self(f"trace?source={source}&target={target}")["hops"]]
