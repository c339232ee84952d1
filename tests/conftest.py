import os
import shutil
import sys
from functools import cache, partial
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from emulation import EmulationError
from emulation._machine import check_machine

_common = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("seeded", max_examples=100, derandomize=True, **_common)
settings.register_profile("quick", max_examples=20, derandomize=True, **_common)
settings.register_profile("deep", max_examples=3000, derandomize=False, **_common)
settings.load_profile("seeded")

_INSIDE = "SIGNALBOX_TEST_IN_SANDBOX"
# These start first, or one worker would run them at the end while the other has nothing to do.
_LONGEST = ("test_chaos.py", "test_three_controllers_on_cost266", "test_known_values[Colt")


@pytest.fixture
def data():
    if "SIGNALBOX_DATA" not in os.environ:
        pytest.skip("SIGNALBOX_DATA does not name the folder of public data")
    return Path(os.environ["SIGNALBOX_DATA"])


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    """A folder with the files of the release that we stay compatible with."""
    from benchmarks.release import unpack

    folder = tmp_path_factory.mktemp("release")
    try:
        unpack(folder)
    except LookupError as error:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))
    return folder


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    if not (program := shutil.which("chromium") or shutil.which("google-chrome")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@cache
def _why_not_emulate():
    try:
        check_machine(also=["busybox", "dnsmasq", "etcd", "iperf3", "nft", "ping", "traceroute"])
    except EmulationError as error:
        return str(error)
    return None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        case = getattr(item, "callspec", None)
        if case and item.path.parent.name == "end_to_end" and "ryu" in case.id.split("-"):
            item.add_marker("thorough")  # the same again, in a process that takes 2 s to start
    items.sort(key=lambda item: not any(name in item.nodeid for name in _LONGEST))


def pytest_runtest_setup(item):
    emulates = item.get_closest_marker("emulation") or item.get_closest_marker("sandboxed")
    if emulates and _INSIDE not in os.environ and (reason := _why_not_emulate()):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def pytest_pyfunc_call(pyfuncitem):
    """Run a test marked `sandboxed` in a second pytest, inside private namespaces."""
    if _INSIDE in os.environ or not pyfuncitem.get_closest_marker("sandboxed"):
        return None
    from emulation import _sandbox

    test = str(pyfuncitem.config.rootpath / pyfuncitem.nodeid)
    if _sandbox.call(partial(_run_inside, test)) != pytest.ExitCode.OK:
        pytest.fail("failed in the sandbox; see the captured stderr", pytrace=False)
    return True


def _run_inside(test, _notify):
    os.environ[_INSIDE] = "1"
    sys.dont_write_bytecode = True
    flags = ["-q", "--tb=short", "-p", "no:cacheprovider", "--basetemp=/run/pytest"]
    return pytest.main([test, *flags])
