"""The host's resources: its memory, its cores and its terminal."""
