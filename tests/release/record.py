"""Record the fixtures from a checkout of the release: `python tests/release/record.py CHECKOUT`.

Run it to add a kind of fixture, and never to make a test pass. It runs the checkout's code on the
checkout's simulated network, so it imports them only once the path is set.
"""

import dataclasses
import json
import os
import sys
from pathlib import Path


def main(checkout):
    sys.dont_write_bytecode = True
    os.environ.update(PYTHONPATH=str(checkout), PYTHONDONTWRITEBYTECODE="1")
    os.chdir(checkout)
    sys.path[0] = str(checkout)
    import tests

    tests.__path__.append(str(HERE.parent))
    from tests.release import fixtures, surface

    def write(name, entries):
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        (fixtures.FOLDER / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")

    _write_files(fixtures.FILES, surface)
    for name, describe in surface.SURFACES.items():
        write(name, describe())
    write("opened", {name: fixtures.opened(name) for name in fixtures.READERS})
    write("letters", _letters())
    write("switches", {k: v for case in fixtures.CASES for k, v in _switches(fixtures, case)})
    for name in ("controller_apps", "emulation", "netmodel", "signalbox", "solvers"):
        assert Path(sys.modules[name].__file__).is_relative_to(checkout), name


def _write_files(folder, surface):
    from netmodel import save_plan
    from tests.controller_apps.test_plan import GUARDED, LONG_WAY

    save_plan(GUARDED, folder / "guarded.json")
    save_plan(LONG_WAY, folder / "metered.json")
    (folder / "plan.json").unlink(missing_ok=True)
    for name, options in surface.PLANNERS.items():
        surface.run(f"plan {name} network.yaml {options} --plan {{to}}", to=folder / "plan.json")
    (folder / "routes.json").write_text(surface.run("route network.yaml --flows flows.csv --json"))


def _switches(fixtures, case):
    """What each switch holds, as the commands that would write it, less their defaults."""
    net = fixtures.network_of(case)
    net.boot()
    net.start_flows(*fixtures.CASES[case][2], wait_s=3)
    for number, switch in net.switches.items():
        rules = [
            {"xid": entry.xid, "group": entry.group, **dataclasses.asdict(entry.rule)}
            for entry in switch.rules.values()
        ]
        yield (
            f"{case} {number}",
            {
                "meters": list(switch.meters.items()),
                "groups": list(switch.groups.items()),
                "rules": [{key: value for key, value in x.items() if value} for x in rules],
            },
        )


def _letters():
    """The text of a `mail/` key for each kind of letter, addressed to the member s1."""
    from controller_apps._logic.cluster import records as r
    from controller_apps._logic.messages import Match, Port, Rule, Send, Slot
    from controller_apps._logic.pipeline import FlowKey, Place

    key = FlowKey("02:00:00:00:00:01", "02:00:00:00:00:02")
    slot = Slot(0, 250, Match(1, *key))
    rule = Rule(slot, idle_s=30, sends=(Send(3, "0e:54:30:95:2c:78", key.target),), meter=100)
    frame = bytes.fromhex("ffffffffffff0200000000020800") + bytes(20)
    letters = [
        r.WriteRule(1, (4294967303, 1), 7, slot, rule),
        r.WriteMeter(1, 100, 5000, 8),
        r.Emit(frame, [Port(1, 1)]),
        r.AskCounters(1),
        r.Written(2, 7, rule, refused=False, closed=False, takes_groups=True),
        r.MeterRefused(2, 8, "no meters"),
        r.Counted(2, ((slot.match, 1500),)),
        r.Idle(Place(1, slot)),
        r.Referred(Port(2, 1), frame),
        r.EndFlow(key),
    ]
    assert set(map(type, letters)) == set(r.Letter.__args__)
    return {x.kind: r.encode("mail", r.Mail((("s1", x),))) for x in letters}


HERE = Path(__file__).resolve().parent

if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
