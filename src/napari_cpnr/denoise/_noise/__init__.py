"""The noise model, and how it is read from an image. Start with `model`, then `estimate`."""
