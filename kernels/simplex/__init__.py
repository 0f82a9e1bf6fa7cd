"""A basis on a network: its layouts, the pivot rules, and what is read from it or done to it."""
