"""What the readout did to the readings: its thresholds, and the top of its ADC.

It offers the telescope those `limits`, and the bounded sample that they are found from.
"""
