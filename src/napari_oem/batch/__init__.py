"""Files to files: folders, resuming and clusters.

Offers `restore_files`, which the command line and the Batch widget both run.
"""
