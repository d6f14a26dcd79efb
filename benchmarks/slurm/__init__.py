"""An array template for the harness, and its test on a one-node Slurm: `make slurm`."""
