"""A problem's names and units as the tensors that models and solvers use, and back."""
