"""Rows as text: `reader` takes every form that docs/inputs.md lists, and `writer` gives one."""
