"""Imports another library in place of the drop-in with its `name`, which hides it from Python run in the checkout."""

import os
import sys

if name := globals().get("name"):
    whole_path, checkout = sys.path[:], os.path.dirname(os.path.realpath(__file__))
    sys.path[:] = [entry for entry in sys.path if os.path.realpath(entry) != checkout]
    del sys.modules[name]
    try:
        __import__(name)
    finally:
        sys.path[:] = whole_path
