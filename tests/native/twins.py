"""Run one call with the compiled loops and without them."""

from unittest import mock

import pytest

from torchsponge.native import loops
from torchsponge.native.library import Library

needs_library = pytest.mark.skipif(loops.library().loops is None, reason="no compiled loops")


def in_pytorch(work, *arguments):
    with mock.patch.object(loops, "library", lambda: Library(None, "")):
        return work(*arguments)


def both_ways(work, *arguments):
    """The compiled result and its twin's. The first must have called a loop."""
    with mock.patch.object(loops, "_call", wraps=loops._call) as call:
        compiled = work(*arguments)
        calls = call.call_count
        twin = in_pytorch(work, *arguments)
    assert 0 < calls == call.call_count
    return compiled, twin
