"""Test another build of the loops: `python -m tests.native.sanitized LIBRARY TESTS...`."""

import ctypes
import sys

import pytest

from torchsponge.native import loops
from torchsponge.native.library import Library

if __name__ == "__main__":
    sanitized = Library(ctypes.CDLL(sys.argv[1]), "sanitized")
    loops.library = lambda: sanitized
    # A sanitizer ends the process, and its report must not be lost in pytest's capture.
    sys.exit(pytest.main(["-q", "--capture=sys", *sys.argv[2:]]))
