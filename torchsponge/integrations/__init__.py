"""The PyTorch Geometric and scikit-learn interfaces."""
