import asyncio
import threading
import time
from contextlib import closing

import pytest

from trueheat.runtime.solver_threads import Solvers


async def test_solves_run_one_at_a_time_in_the_order_asked():
    seen = []

    def solve(number):
        seen.append(number)
        time.sleep(0.01)
        seen.append(number)
        return number

    with closing(Solvers(slow_seconds=60)) as solvers:
        answers = await asyncio.gather(*(solvers.run(lambda n=n: solve(n)) for n in range(4)))
    assert answers == [0, 1, 2, 3]
    assert seen == [0, 0, 1, 1, 2, 2, 3, 3]


async def test_a_slow_solve_does_not_hold_up_the_next():
    passed = threading.Event()
    with closing(Solvers(slow_seconds=0.01)) as solvers:
        slow, _ = await asyncio.gather(
            solvers.run(lambda: passed.wait(30)), solvers.run(passed.set)
        )
    assert slow


async def test_a_solve_that_fails_gives_up_its_turn():
    with closing(Solvers(slow_seconds=60)) as solvers:
        with pytest.raises(ZeroDivisionError):
            await solvers.run(lambda: 1 / 0)
        assert await asyncio.wait_for(solvers.run(lambda: 1), 30) == 1
