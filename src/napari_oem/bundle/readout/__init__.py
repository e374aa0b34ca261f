"""Reading each core's value, gain and noise from the pixels about it."""
