"""Running tasks on Dask: on this machine, at a scheduler, or as jobs of a batch system.

It offers `runner.running`, whose Runner maps pure functions with checkpoints. It knows no tables.
"""
