"""Tables of series."""
