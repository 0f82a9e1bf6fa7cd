"""The model: an Energy, its columns and grids, and its normal form."""
