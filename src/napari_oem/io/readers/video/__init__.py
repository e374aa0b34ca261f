"""Video through PyAV: `reader` opens it, and `index` says which packet holds which frame."""
