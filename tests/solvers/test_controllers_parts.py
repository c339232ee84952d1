"""Networks in several parts: no switch gets a controller that it cannot reach."""

import numpy as np

from solvers._backups import Domains


def test_a_site_out_of_reach_is_no_backup():
    part = np.array([0, 0, 0, 1])
    distance = np.where(part[:, None] == part, 1.0, np.inf)
    domains = Domains({0: 0, 1: 1, 2: 0, 3: 3}, {0: 9, 1: 9, 3: 9}, np.ones(4), distance, {})
    assert domains.backups == {0: [1], 2: [1], 1: [0], 3: []}
    assert (domains.without_room({0}), domains.without_room({3})) == (0, 1)
    assert not domains.backups_have_capacity
