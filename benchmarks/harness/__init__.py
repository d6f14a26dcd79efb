"""Problems by strategies by seeds: `python -m benchmarks.harness run|table|plot`."""
