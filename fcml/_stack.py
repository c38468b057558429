"""Room on the interpreter's stack, without which importing SciPy can take a third of a second longer."""

from collections.abc import Callable
from typing import TypeVar

_Result = TypeVar("_Result")

_SLOTS = 2**16


def with_stack_room(work: Callable[[], _Result]) -> _Result:
    """Call `work` such that the frames of all its calls lie in one block of memory.

    CPython keeps frames in blocks of 16 kB, and gives each back to the system as soon as it is empty. So a loop that
    happens to run at a block's end maps and unmaps memory at every call, and nested imports are deep enough for that.
    A frame that is too large for such a block gets one whose size is a power of two, and later frames use the rest.
    """

    def large_frame() -> _Result:
        return work()

    large_frame.__code__ = large_frame.__code__.replace(co_stacksize=_SLOTS)
    return large_frame()
