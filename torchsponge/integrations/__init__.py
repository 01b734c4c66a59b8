"""The PyTorch Geometric and scikit-learn faces."""
