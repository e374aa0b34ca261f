"""A module or a folder for each format.

Each offers ``open_source(path, options)``, and is named in the table in `io.formats`.
"""
