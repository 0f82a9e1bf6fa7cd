"""Python's side of the core. `workspace.py` alone faces the kernels' state, and the rest translates its network."""
