"""Spots smaller than a core, such as labelled bacteria."""
