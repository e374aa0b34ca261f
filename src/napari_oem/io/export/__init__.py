"""Writing results: one module a format, streamed frame by frame."""
