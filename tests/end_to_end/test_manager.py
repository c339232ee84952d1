"""The `ryu-manager` command, on loopback."""

import os
import signal
import socket
import subprocess
import sys

import pytest


@pytest.fixture(params=["ryu", "os-ken"])
def manager(request):
    started = []

    def start(*arguments, **variables):
        started.append(
            subprocess.Popen(
                [f"{sys.prefix}/bin/ryu-manager", *arguments],
                env={**os.environ, "SIGNALBOX_FRAMEWORK": request.param, **variables},
                stderr=subprocess.PIPE,
                text=True,
            )
        )
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def serve(manager, port):
    process = manager(
        "--ofp-tcp-listen-port", str(port), "--observe-links", "controller_apps.fabric"
    )
    assert any(f"listening on 127.0.0.1:{port}" in line for line in process.stderr)
    return process


def complaint(process):
    errors = process.communicate(timeout=30)[1]
    assert process.returncode == 2
    assert "Traceback" not in errors
    return errors.splitlines()[-1]


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_it_speaks_openflow_13_on_loopback_and_stops_on_a_signal(manager, stop):
    process = serve(manager, port := free_port())
    with socket.create_connection(("127.0.0.1", port), timeout=30) as switch:
        assert switch.recv(2) == b"\x04\x00"  # version 1.3, hello
        process.send_signal(stop)
        assert process.communicate(timeout=30)[1] == ""
    assert process.returncode == 0


def test_a_second_controller_does_not_share_the_port(manager):
    serve(manager, port := free_port())
    second = manager("--ofp-tcp-listen-port", str(port), "controller_apps.fabric")
    assert f"cannot listen on 127.0.0.1:{port}: Address already in use" in complaint(second)


def test_bad_settings_get_one_message(manager, tmp_path):
    settings = tmp_path / "settings.yaml"
    settings.write_text("method: shortest\nmax_hosp: 4\n")
    process = manager("controller_apps.fabric", SIGNALBOX_CONFIG=str(settings))
    assert complaint(process).endswith('line 2: no key "max_hosp"; did you mean "max_hops"?')


def test_an_http_port_that_is_taken(manager, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as other:
        (tmp_path / "settings.yaml").write_text(f"http: {{port: {other.getsockname()[1]}}}")
        process = manager("controller_apps.fabric", SIGNALBOX_CONFIG=f"{tmp_path}/settings.yaml")
        assert "Address already in use; see `http` in the settings" in complaint(process)


def test_half_of_the_tls_flags_do_not_mean_plain_tcp(manager):
    assert "TLS needs both" in complaint(manager("--ca-certs", "ca.pem", "controller_apps.fabric"))


def test_an_app_that_does_not_exist(manager):
    assert "cannot load controller_apps.fabrik" in complaint(manager("controller_apps.fabrik"))


def test_a_framework_that_does_not_exist(manager):
    assert 'not "pox"' in complaint(manager("controller_apps.fabric", SIGNALBOX_FRAMEWORK="pox"))


@pytest.mark.parametrize(
    ("app", "loaded"),
    [("controller_apps.sensors", "Sensors"), ("examples/apps/heavy_flows.py", "HeavyFlows")],
)
def test_an_app_brings_the_controller_along_once(manager, app, loaded):
    process, lines = (
        manager("--ofp-tcp-listen-port", str(free_port()), app, "controller_apps/fabric.py"),
        [],
    )
    assert any(lines.append(line) or "listening on" in line for line in process.stderr)
    started = [line.split()[-1] for line in lines if "instantiating app" in line]
    assert sorted(started) == sorted([loaded, "Fabric", "OFPHandler"])


def test_bad_goals_get_one_message(manager, tmp_path):
    (settings := tmp_path / "settings.yaml").write_text("replan:\n  upgrade: {apply: true}\n")
    process = manager("controller_apps.fabric", SIGNALBOX_CONFIG=str(settings))
    assert "line 2: replan.upgrade: an upgrade is only ever advice" in complaint(process)
