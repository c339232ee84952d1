"""Import Ryu or its maintained fork os-ken. No other module names either.

Under a manager that has loaded one already, that one is used. Otherwise SIGNALBOX_FRAMEWORK
chooses, and without it Ryu is used where it is installed.
"""

import os
import sys
import warnings
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from netmodel import InputError

_PACKAGES = {"ryu": "ryu", "os-ken": "os_ken", "os_ken": "os_ken"}


def _choose() -> str:
    for package in _PACKAGES.values():
        if f"{package}.base.app_manager" in sys.modules:
            return package
    wanted = os.environ.get("SIGNALBOX_FRAMEWORK", "").lower()
    if not wanted:
        return "ryu" if find_spec("ryu") else "os_ken"
    if wanted not in _PACKAGES:
        raise InputError(f'SIGNALBOX_FRAMEWORK should be ryu or os-ken, not "{wanted}"')
    if not find_spec(_PACKAGES[wanted]):
        raise InputError(
            f"SIGNALBOX_FRAMEWORK asks for {wanted}, which is not installed; "
            "unset it, or run `make setup` in a checkout"
        )
    return _PACKAGES[wanted]


PACKAGE = _choose()
IS_RYU = PACKAGE == "ryu"
NAME = "ryu" if IS_RYU else "os-ken"


def load(module: str) -> Any:
    """Import one of the framework's modules."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # deprecations that our users can do nothing about
        return import_module(f"{PACKAGE}.{module}")


# os-ken's default hub, on native threads, never times out a wait.
os.environ["OSKEN_HUB_TYPE"] = "eventlet"
hub = load("lib.hub")
hub.patch(thread=False)
if IS_RYU:
    # Ryu 4.34 imports this name, which eventlet has dropped. It is an empty response.
    vars(import_module("eventlet.wsgi")).setdefault("ALREADY_HANDLED", ())

app_manager = load("base.app_manager")
cfg = load("cfg")
handler = load("controller.handler")
ofp_event = load("controller.ofp_event")
ofproto = load("ofproto.ofproto_v1_3")

App: Any = app_manager.RyuApp if IS_RYU else app_manager.OSKenApp
EventBase: Any = load("controller.event").EventBase

# Both frameworks would listen on every address, and whoever connects is trusted as a switch.
cfg.CONF.set_default("ofp_listen_host", "127.0.0.1")
