"""The detector: its hits, how its strips share charge, and what one hit says of a position.

It offers hits, responses, their calibration and a simulator. Users import them from `fit`.
"""
