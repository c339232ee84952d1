"""Print the installed versions of Signalbox's dependencies.

With the argument `lowest`, fail unless each is exactly its lower bound in setup.py. A resolver
silently passes over a bound that another package rules out, and that bound would go untested.
"""

import sys
from importlib.metadata import requires, version

from packaging.requirements import Requirement
from packaging.version import Version


def main(end: str) -> int:
    status = 0
    for requirement in map(Requirement, requires("signalbox") or ()):
        if requirement.marker and not requirement.marker.evaluate({"extra": ""}):
            continue
        installed = Version(version(requirement.name))
        print(requirement.name, installed)
        bounds = [Version(s.version) for s in requirement.specifier if s.operator == ">="]
        if end == "lowest" and bounds != [installed]:
            print(
                f"versions: setup.py says {requirement}, but the lowest that installs is "
                f"{installed}; make that the lower bound.",
                file=sys.stderr,
            )
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
