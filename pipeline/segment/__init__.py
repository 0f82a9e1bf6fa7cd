"""From an image and its seeds to a mask."""
