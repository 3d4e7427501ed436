"""Running tasks on Dask: on this machine, at a scheduler, or as jobs of a batch system.

It offers `runner.Runner`, which maps pure functions and keeps checkpoints. It knows no tables.
"""
