"""Unsteady Stokes flow by discontinuous Galerkin on polytopal meshes.

This is the package ``app`` under a name that a script's own app.py cannot hide. Its names and its
modules are the very same objects: ``polystokes.mesh.load`` is ``app.mesh.load``.
"""

import importlib
import importlib.util
import sys
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from app import *  # noqa: F403


def _our_package() -> ModuleType:
    """The ``app`` beside this package. It takes the name over from any other that has it."""
    spec = PathFinder.find_spec("app", [str(Path(__file__).parents[1])])
    assert spec and spec.loader and spec.origin
    file = getattr(sys.modules.get("app"), "__file__", None)
    if file is None or Path(file).resolve() != Path(spec.origin).resolve():
        for name in [name for name in sys.modules if name.partition(".")[0] == "app"]:
            del sys.modules[name]
        sys.modules["app"] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules["app"])
    return sys.modules["app"]


class _Aliases:
    """Imports ``polystokes.NAME`` as ``app.NAME``, so that no module is loaded twice."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        top, _, rest = name.partition(".")
        if top != __name__ or rest in ("", "__main__"):
            return None
        found = importlib.util.find_spec(f"app.{rest}")
        return found and ModuleSpec(name, self, origin=found.origin)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        name = module.__name__
        sys.modules[name] = importlib.import_module(f"app{name.removeprefix(__name__)}")

    def get_code(self, name: str) -> Any:
        """For ``python -m``."""
        spec: Any = importlib.util.find_spec(f"app{name.removeprefix(__name__)}")
        return spec.loader.get_code(spec.name)


_app = _our_package()
sys.meta_path.insert(0, _Aliases())
__version__ = _app.__version__
__all__ = _app.__all__


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'polystokes' has no attribute {name!r}")
    return getattr(_app, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
