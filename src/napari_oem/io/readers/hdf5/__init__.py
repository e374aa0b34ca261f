"""HDF5: `reader` opens a dataset, and `written` finds which of its frames were ever written."""
