"""Settings of Python and its allocator, whose defaults suit neither a service nor a replay."""

import contextlib
import ctypes
import gc
import sys

_M_ARENA_MAX = -8


def tune_interpreter() -> None:
    # Each report makes objects that hold no cycles, and searching them for some took a quarter of the time.
    gc.set_threshold(100_000)
    # After each read or write, the event loop waits this long for a thread that is working out a batch.
    sys.setswitchinterval(0.0005)
    if sys.platform == "linux":
        # glibc gives each thread a heap, and what a batch freed in one is of no use to the next. musl has no such call.
        with contextlib.suppress(AttributeError):
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
