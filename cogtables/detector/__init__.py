"""The detector: its hits, how its strips share charge, and what one hit says of a position.

It offers `fit` the telescope, responses, their calibration and a simulator. Users get them there.
"""
