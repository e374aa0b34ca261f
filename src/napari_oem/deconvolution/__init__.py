"""Undoing the coupling between cores."""
