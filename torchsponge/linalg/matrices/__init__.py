"""A symmetric matrix behind one interface, in a sparse and a dense form."""
