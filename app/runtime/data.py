"""Where the shipped options files and meshes are: beside the package, or inside it in a wheel."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
_ROOT = _PACKAGE / "data" if (_PACKAGE / "data" / "options").is_dir() else _PACKAGE.parent

OPTIONS = _ROOT / "options"
SOLVERS = OPTIONS / "solvers"
MESHES = _ROOT / "meshes"


def names_in(folder: Path) -> list[str]:
    """The names of the options files in a folder, without their suffix."""
    return sorted(path.stem for path in folder.glob("*.opts"))
