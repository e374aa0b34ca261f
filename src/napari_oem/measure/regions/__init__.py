"""The mean of each labelled region, from core values alone."""
