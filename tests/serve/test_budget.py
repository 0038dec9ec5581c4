from itertools import repeat

import pytest

from unbunch.serve.forecasting import TimeShare


@pytest.mark.parametrize("chore_s", [0.001, 0.03, 0.4])
def test_chores_take_their_share_of_the_time_and_little_of_any_one_turn(chore_s):
    now, turns_s = [0.0], []
    budget = TimeShare(lambda: now[0])

    def chore():
        now[0] += chore_s

    budget.run(iter([]), 0.1)
    for _ in range(2000):
        now[0] += 0.1
        began = now[0]
        budget.run(repeat(chore), 0.1)
        turns_s.append(now[0] - began)

    assert sum(turns_s) / now[0] == pytest.approx(0.1, rel=0.05)
    assert max(turns_s) <= 0.02 + chore_s
