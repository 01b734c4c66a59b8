"""Lets the compiler pass `torch.func`'s way to our operator on, since it can't follow that.

Marking a function imports the compiler, so this module is imported only while it runs.
"""

import torch

from torchsponge.nn import operators

solve_differentiably = torch.compiler.allow_in_graph(operators.solve_differentiably)
