import pytest

from netmodel import Link, Network, Node, load_network


@pytest.fixture
def build():
    """Start a testbed for a NETWORK, or for links such as "a-b". Only for `sandboxed` tests."""
    beds = []

    def start(*spec, plan=None, cluster=None, **options):
        from emulation._testbed import Testbed

        if isinstance(spec[0], Network):
            network = spec[0]
        elif "-" in spec[0]:
            links = tuple(Link(*link.split("-")) for link in spec)
            names = sorted({end for link in links for end in (link.source, link.target)})
            network = Network(tuple(map(Node, names)), links)
        else:
            network = load_network(*spec)
        if "rule_ms" not in options:
            # On a busy machine a switch may really be slow, and a flow would rightly avoid it.
            options["settings"] = {"rule_ms": 1, **options.get("settings", {})}
        beds.append(Testbed(network, plan, cluster=cluster))
        beds[-1].start(**options)
        return beds[-1]

    yield start
    for bed in beds:
        print(bed.controller.log)
        assert "Traceback" not in bed.controller.log
