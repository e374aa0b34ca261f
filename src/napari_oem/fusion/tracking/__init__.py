"""Where each frame of a clip lies, and whether it is fit to use. Offers `register.register`."""
