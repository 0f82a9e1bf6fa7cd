"""Several labels: the model, the building of a move, and the loop over moves."""
