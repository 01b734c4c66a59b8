"""The optional C++ library. `loops` calls it, and `library` loads it."""
