"""The numbers in the advice's `status` tag. PLC programs rely on them."""

from enum import IntEnum


class Status(IntEnum):
    NONE = 0
    OK = 1
    LIMITED = 2
    REFUSED = 3
    WITHHELD = 4
    SUBSTITUTED = 5
