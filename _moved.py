"""Import paths that outlive the modules' places: those of the drop-ins, and those that released pickles name."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

_PREFIX = f"{__package__}."
_PLACES = {
    "maxflow": "dropins.maxflow",
    "gco": "dropins.gco",
    "pygco": "dropins.pygco",
    "formats.arrays": "formats.model.arrays",
    "formats.energy": "formats.model.energy",
    "formats.exact": "formats.model.exact",
    "formats.grid": "formats.model.grid",
    "pipeline.solver.edge_flows": "pipeline.core.edge_flows",
}


def _place_of(name: str) -> str | None:
    for path, place in _PLACES.items():
        if f"{name}.".startswith(f"{_PREFIX}{path}."):
            return _PREFIX + place + name.removeprefix(_PREFIX + path)
    return None


class MovedModules:
    """A finder and loader that gives the very same module under its other name."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        place = _place_of(name) if name.startswith(_PREFIX) else None
        if place is None:
            return None
        try:
            importlib.import_module(place)
        except ModuleNotFoundError as error:
            if error.name == place:
                return None
            raise
        return ModuleSpec(name, self, loader_state=place)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """The default one stands in until `exec_module` replaces it."""

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__
        sys.modules[module.__name__] = sys.modules[module.__spec__.loader_state]


sys.meta_path.insert(0, MovedModules())  # first, or the path finder would load a drop-in's modules a second time
