"""What a change of a PLC's counter means."""

from typing import Literal, NamedTuple

# Types wrap at a power of two, and programs often at 9999 or another run of nines.
_MODULI = sorted({2**bits for bits in (8, 15, 16, 24, 31, 32)} | {10**n for n in range(3, 10)})
_LONGEST_WRAP = 50


class Step(NamedTuple):
    """`missed` counts lie between the two. After a reset nobody can tell how many."""

    kind: Literal["forward", "wrapped", "reset"]
    missed: int = 0


def step(last: int, new: int) -> Step:
    """Judge a counter that went from `last` to `new`. A wrap may lead to 0 or straight to 1.

    >>> step(7, 10), step(65535, 1), step(412, 0)
    (Step(kind='forward', missed=2), Step(kind='wrapped', missed=0), Step(kind='reset', missed=0))
    """
    if new > last:
        return Step("forward", new - last - 1)
    # A program may also wrap at any round number, such as after 29999.
    if new in (0, 1) and last > 0 and (last + 1) % 100 == 0:
        return Step("wrapped")
    for modulus in _MODULI:
        distance = new + modulus - last
        # 0 is also where a restart puts a counter, so only the last count can wrap to it.
        if last < modulus and 0 < distance <= (_LONGEST_WRAP if new else 1):
            return Step("wrapped", distance - 1 - (new > 0))
    return Step("reset")
