"""Signed graphs: the type, conversion, batching and correlation graphs."""
