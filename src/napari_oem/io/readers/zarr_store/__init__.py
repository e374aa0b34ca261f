"""Zarr and OME-Zarr: `reader` opens an array, and `chunks` looks at its files before Zarr does."""
