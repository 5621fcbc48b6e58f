"""What all filters share: walking slices and blocks, and pixels that hold no measurement."""
