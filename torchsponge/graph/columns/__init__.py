"""The one rule that finds the ends, weights and signs of edges, in files and in memory alike.

It needs only NumPy, so that a reader can refuse a faulty file without the wait for torch.
"""
