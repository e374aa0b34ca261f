"""What a paper needs of a result: a figure with a scale bar, and a paragraph on the methods.

Offers `save_figure` and `methods_paragraph`.
"""
