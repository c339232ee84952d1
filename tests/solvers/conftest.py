import pulp
import pytest


@pytest.fixture(scope="session")
def other_solver():
    """PuLP's name for CBC, which PuLP 3 bundles and PuLP 4 does not."""
    installed = pulp.listSolvers(onlyAvailable=True)
    for name in ("PULP_CBC_CMD", "COIN_CMD"):
        if name in installed:
            return name
    pytest.skip("PuLP finds no CBC; pip install 'pulp[cbc]'")
