"""Files in and out: text, TOML, rows in any format (`rows`), the HDF5 container of tables and
responses, atomic output, and progress on the terminal.
"""
