"""Sources of a first flow and of labels, from which the simplex may start. None of them can change an answer."""
