"""Measuring noise: from the readings of strips that no particle crossed, to a noise law.

It offers `measured.Measured`, which recipes and users take as a law.
"""
