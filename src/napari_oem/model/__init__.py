"""Coupling, prior, and the linear system that the methods share."""
