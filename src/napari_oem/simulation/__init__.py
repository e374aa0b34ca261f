"""Bundles, scenes and cameras with known truth."""
