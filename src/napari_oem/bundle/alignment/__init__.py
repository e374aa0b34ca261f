"""Telling that the bundle has moved on the camera (`check`), and following it (`align`)."""
