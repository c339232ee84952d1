"""Names, flags, JSON keys, routes, metrics and files of the release. More is fine; less is not."""

import subprocess
import sys

import pytest

from signalbox import check_file
from tests.release.fixtures import FILES, READERS, opened, recorded
from tests.release.surface import SURFACES

# The one exception, a corrected result: `plan robust` puts the max-min placement in force. A draw,
# which the release put in force, may keep 1 switch under an attack where the max-min keeps 27.
MAX_MIN_BY_DEFAULT = {
    "solvers.robust.plan_robust": {"pick='draw'": "pick=None"},
    "signalbox plan robust": {"--pick=draw": "--pick="},
}


def promised(surface):
    for thing, facts in recorded(surface).items():
        yield thing, [MAX_MIN_BY_DEFAULT.get(thing, {}).get(fact, fact) for fact in facts]


@pytest.mark.parametrize("surface", SURFACES)
def test_all_that_the_release_offered_is_still_there(surface):
    present = SURFACES[surface]()
    lost = {
        thing: missing
        for thing, facts in promised(surface)
        if (missing := [x for x in facts if x not in present[thing]] if thing in present else "all")
    }
    assert lost == {}


def test_the_app_keeps_its_name():
    """In a process of its own, because the framework patches the standard library."""
    subprocess.run([sys.executable, "-c", "from controller_apps.fabric import Fabric"], check=True)


def changes(old, new, path=""):
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old:
            yield from changes(old[key], new.get(key, "gone"), f"{path}.{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for position, pair in enumerate(zip(old, new, strict=True)):
            yield from changes(*pair, f"{path}[{position}]")
    elif old != new:
        yield f"{path} was {old!r}, and is {new!r}"


@pytest.mark.parametrize("name", READERS)
def test_a_file_opens_whole_and_means_what_it_meant(name):
    assert list(changes(recorded("opened")[name], opened(name))) == []


@pytest.mark.parametrize("name", ["network.yaml", "plan.json", "scenario.yaml"])
def test_a_file_is_still_known_by_its_keys(name):
    assert check_file(FILES / name) == name.partition(".")[0]
