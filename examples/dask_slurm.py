"""Simulations as Slurm jobs, through Dask. Run it where `sbatch` works; run it again to resume."""

import argparse
import math

from dask_jobqueue import SLURMCluster
from distributed import Client

import rego_torch as rego

problem = rego.Problem(
    design={"diameter": (0.03, 0.12), "wall": (1e-3, 6e-3)},  # m
    environment={"load": (4e4, 6e4)},  # N
    error=rego.Box({"diameter": 1e-3, "wall": 2e-4}),
    minimize="mass",
    constraints={"stress": (None, 1.5e8)},
)


def simulate(x):
    area = math.pi * x["diameter"] * x["wall"]
    return {"mass": 7850 * 2.5 * area, "stress": x["load"] / area}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=4, help="Slurm jobs, a simulation each")
    parser.add_argument("--budget", type=int, default=40, help="simulations in all")
    parser.add_argument("--journal", default="tube.jsonl", help="the file that keeps every trial")
    parser.add_argument("--queue", help="the Slurm partition")
    parser.add_argument("--logs", help="a folder for the jobs' output")
    parser.add_argument("--loopback", action="store_true", help="for a cluster of one machine")
    options = parser.parse_args()

    network = {}
    if options.loopback:  # Dask serves HTTP even with no dashboard, so that needs an address too
        host, http = "127.0.0.1", "127.0.0.1:0"
        network = {
            "scheduler_options": {"host": host, "dashboard": False, "dashboard_address": http},
            "worker_extra_args": ["--host", host, "--no-dashboard", "--dashboard-address", http],
        }
    cluster = SLURMCluster(
        cores=1,
        memory="2GB",
        walltime="01:00:00",
        queue=options.queue,
        log_directory=options.logs,
        **network,
    )
    with cluster, Client(cluster) as client:
        # Unlike `scale`, this replaces a job that reaches its walltime.
        cluster.adapt(minimum_jobs=options.workers, maximum_jobs=options.workers)
        result = rego.optimize(
            problem,
            simulate,
            options.budget,
            executor=client.get_executor(pure=False),
            workers=options.workers,
            journal=options.journal,
        )
    print(result)
