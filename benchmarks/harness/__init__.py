"""Problems by strategies by seeds: `python -m benchmarks.harness run|merge|table|plot`."""
