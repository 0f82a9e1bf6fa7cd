"""The closed core: a cut's state, its table of steps, and the five verbs to which the steps belong.

Other kernels use only what `cut.py` offers. In Python, only `pipeline/core/workspace.py` imports this package.
"""
