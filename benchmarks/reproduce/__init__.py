"""The paper's experiments: `python -m benchmarks.reproduce`."""
