"""The start: sources of labels and flow, and the passes that make a basis of them."""
