"""From arguments and files to hits: labels, lists, and clusters of any size.

It offers `hits` its parts, and the others the `Clusters` and the labels' names.
"""
