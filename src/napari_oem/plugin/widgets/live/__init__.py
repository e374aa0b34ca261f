"""The "Live" widget: its controls, its feeds, its layers and its jobs."""
