"""The `ryu-manager` command, with Ryu's flags, for Ryu and for os-ken.

Ryu's own cannot start with a current eventlet, and os-ken ships none.
"""

import logging
import os
import runpy
import signal
import sys
import time
from importlib.metadata import version
from inspect import getfile
from pathlib import Path
from types import ModuleType
from typing import Any, NoReturn

from controller_apps._garbage import Collector
from netmodel import InputError

_POLL_S = 0.1
_CLOSE_S = 1.0


def main() -> NoReturn:
    # A flag, not KeyboardInterrupt: the frameworks' event loops swallow any exception.
    stop: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: stop.append(number))
    status = 0
    try:
        _run(stop)
    except InputError as error:
        print(f"ryu-manager: {error}", file=sys.stderr)
        status = 2
    logging.shutdown()
    sys.stdout.flush()
    os._exit(status)  # without waiting for the green threads that serve switches


def _run(stop: list[int]) -> None:
    from controller_apps._openflow import framework  # patches the standard library
    from controller_apps._openflow.listeners import take_over_tls, watch_listeners
    from controller_apps._openflow.ryu_alias import alias_ryu
    from controller_apps._openflow.ryu_web import start_web

    hub, conf = framework.hub, _parse_flags(framework)
    if not conf.enable_debugger:
        _patch_threads(hub)
    manager = framework.app_manager.AppManager.get_instance()
    apps = conf.app_lists + conf.app or [f"{framework.PACKAGE}.controller.ofp_handler"]
    if not framework.IS_RYU:
        alias_ryu()
    try:
        manager.load_apps(apps)
    except ImportError as error:
        raise InputError(f"cannot load {' '.join(apps)} on {framework.PACKAGE}: {error}") from None
    # An app may be named twice: by its file, or as Ryu's, and as another app requires it.
    classes = manager.applications_cls
    unique = {(getfile(cls), cls.__name__): name for name, cls in classes.items()}.values()
    manager.applications_cls = {name: cls for name, cls in classes.items() if name in unique}
    take_over_tls()
    errors = watch_listeners()
    services = manager.instantiate_apps(**manager.create_contexts())
    if framework.IS_RYU:
        services += start_web(manager)
    collector = Collector()
    while not stop and not errors and not all(service.dead for service in services):
        collector.advance(time.monotonic())
        hub.sleep(_POLL_S)
    with hub.Timeout(_CLOSE_S, False):
        manager.close()
    if errors:
        raise InputError(errors[0])


def _parse_flags(framework: ModuleType) -> Any:
    cfg, log = framework.cfg, framework.load("log")
    # These modules register flags when imported; `topology.switches` has --observe-links.
    for module in ("flags", "controller.controller", "topology.switches"):
        framework.load(module)
    cfg.CONF.register_cli_opts(
        [
            cfg.ListOpt("app-lists", default=[], help="application modules to run"),
            cfg.MultiStrOpt("app", positional=True, default=[], required=False, help="the same"),
            cfg.StrOpt("pid-file", help="file to write the process id to"),
            cfg.BoolOpt("enable-debugger", default=False, help="leave native threads unpatched"),
            cfg.StrOpt("user-flags", help="Python file that registers more flags"),
        ]
    )
    if framework.IS_RYU:
        cfg.CONF.set_default("wsapi_host", "127.0.0.1")
    name = framework.NAME
    try:
        if "--user-flags" in sys.argv[:-1]:
            runpy.run_path(sys.argv[sys.argv.index("--user-flags") + 1])
        cfg.CONF(project="ryu", version=f"ryu-manager {version(name)} ({name})")
        log.init_log()
        if cfg.CONF.pid_file:
            Path(cfg.CONF.pid_file).write_text(str(os.getpid()))
    except (OSError, cfg.ConfigFilesNotFoundError) as error:
        raise InputError(str(error)) from None
    if not cfg.CONF.log_config_file:
        for output in logging.getLogger().handlers:
            output.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    return cfg.CONF


def _patch_threads(hub: Any) -> None:
    # eventlet logs an error about locks that were made before this, none of which we share.
    logging.disable(logging.ERROR)
    hub.patch(thread=True)
    logging.disable(logging.NOTSET)


if __name__ == "__main__":
    main()
