"""What must hold in the answer: pairs, sources and a least size. They wrap the route from outside.

Before it, `merging` makes one node of those that must be linked, and gives those that cannot be a
negative weight. After it, `repair` moves the few nodes that still break a rule.
"""
