"""What the kernel needs of a hit: its folded cluster, its smear, and the tables.

It offers those to the hit likelihood, the fit and the calibration.
"""
