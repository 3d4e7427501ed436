"""Rows in binary files. Each format's module has `trees`, which lists what a file holds, and those
that can be written have `write`. `entries` makes rows of any tree.
"""
