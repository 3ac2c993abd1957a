"""Put the sources of options in order: a restarted run, then files, then the command line."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from app.expressions.spelling import did_you_mean, excerpt
from app.expressions.vocabulary import plain
from app.runtime import data
from app.runtime.errors import InputError
from app.settings.declarations import DEFAULT_CASE, GROUPS, find
from app.settings.files import path_in, read_settings
from app.settings.option import Option, Setting
from app.settings.tables import is_inline
from app.settings.yaml_files import SUFFIXES, read_yaml_settings

MAX_FILES = 100
INCLUDES = ("case", "options_file", "options_file_yaml")
_NOT_INHERITED = ("max_wall_time", "overwrite", "output", "restart")
_FOR_ANY_SOLVER = re.compile(
    r"(ksp|snes)_(rtol|atol|monitor.*|converged_reason|view)|log_.*|options_.*"
)
_BAKED_IN = ("mesh_scale", *(option.name for option in GROUPS["Images"]))
_SHAPING = ("mesh_agglomerate", "mesh_tags", "mesh_walls", *_BAKED_IN)


def shipped(folder: Path, name: str, *others: str) -> Path:
    """The options file of this name in ``folder``; ``others`` are offered too if there is none."""
    names = data.names_in(folder)
    wanted = plain(name).strip().lower().removesuffix(".opts").replace("_", "-")
    for known in names:
        if known.replace("_", "-") == wanted:
            return folder / f"{known}.opts"
    names += others
    raise InputError(f"{excerpt(name)} is not one of {', '.join(names)}{did_you_mean(name, names)}")


def _shipped_case(setting: Setting) -> Path:
    name = str(setting.value or "")
    try:
        return shipped(data.OPTIONS, name)
    except InputError as error:
        cure = "; give a file with -options_file" if os.path.isfile(name) else ""
        raise setting.error(f"{error}{cure}") from None


def is_unset(setting: Setting) -> bool:
    """Whether a setting is the word ``none``, which takes one of our options back."""
    return isinstance(setting.value, str) and setting.value.lower() == "none"


def is_generated(mesh: str) -> bool:
    """Whether the value of -mesh is a generator's, such as ``voronoi:100``."""
    return re.fullmatch(r"\s*[A-Za-z]{2,}\s*:[^/]*", mesh) is not None and not os.path.isfile(mesh)


def _with_absolute_path(setting: Setting, option: Option | None) -> Setting:
    if option is None or not option.is_path or is_unset(setting):
        return setting
    if setting.name == "mesh" and not isinstance(setting.value, str | None):
        return setting
    if setting.name == "mesh" and is_generated(setting.value or ""):
        return replace(setting, value=re.sub(r"\s*:\s*", ":", setting.value.strip().lower()))
    if option.name == "table_NAME" and isinstance(setting.value, str) and is_inline(setting.value):
        return setting
    return replace(setting, value=str(path_in(setting)))


def _in_own_folder(setting: Setting) -> Setting:
    """A case.opts of format 1 names its folder in full, which is wrong once that moves."""
    if setting.name != "output" or setting.stored != 1 or setting.file is None:
        return setting
    named = Path(str(setting.value), "case.opts")
    is_there = os.path.isfile(named) or os.path.isfile(setting.file.with_name("polystokes.json"))
    is_copy = setting.file.name == named.name and named.is_absolute() and is_there
    return replace(setting, value=os.curdir) if is_copy else setting


def _is_gone(setting: Setting) -> bool:
    """Whether a stored -mesh or -mesh_tags was a Python object, or a file that is not there."""
    if not setting.stored or is_unset(setting):
        return False
    path = setting.value
    return not (isinstance(path, str) and (is_generated(path) or os.path.exists(path)))


def _with_stored_mesh(settings: dict[str, Setting]) -> dict[str, Setting]:
    """If a stored run's mesh has gone, its mesh.vtu, which is already scaled, tagged and merged."""
    mesh = settings.get("mesh")
    if mesh is None or mesh.file is None or not mesh.stored:
        return settings
    copy = mesh.file.with_name("mesh.vtu")
    is_gone = any(_is_gone(settings[name]) for name in ("mesh", "mesh_tags") if name in settings)
    is_reshaped = any(settings.get(name, mesh).file != mesh.file for name in _BAKED_IN)
    if not is_gone or is_reshaped or not os.path.isfile(copy):
        return settings
    kept = {n: s for n, s in settings.items() if n not in _SHAPING or s.file != mesh.file}
    return kept | {"mesh": replace(mesh, value=str(copy))}


def _read(setting: Setting, path: Path) -> list[Setting]:
    if setting.name == "options_file_yaml" or path.suffix.lower() in SUFFIXES:
        return read_yaml_settings(path)
    return list(map(_in_own_folder, read_settings(path)))


def expanded(
    settings: Sequence[Setting], within: tuple[Path, ...] = (), read: list[Path] | None = None
) -> Iterator[Setting]:
    """Settings with each file's own in place of its name, and with absolute paths."""
    read = [] if read is None else read
    prefixes: list[str] = []
    for setting in settings:
        if setting.name == "prefix_push":
            prefixes.append(str(setting.value or "").lower())
        elif setting.name == "prefix_pop":
            prefixes = prefixes[:-1]
        elif setting.name not in INCLUDES:
            setting = replace(setting, name="".join(prefixes) + setting.name)
            yield _with_absolute_path(setting, find(setting.name))
        else:
            path = _shipped_case(setting) if setting.name == "case" else path_in(setting)
            read.append(path)
            if path in within:
                chain = " -> ".join(file.name for file in (*within, path))
                raise setting.error(f"the files include each other in a cycle: {chain}")
            if len(read) > MAX_FILES:
                raise setting.error(f"past the limit of {MAX_FILES} options files")
            if not os.path.exists(path):
                raise setting.error(f"there is no file {path}")
            yield from expanded(_read(setting, path), (*within, path), read)


def latest(settings: Sequence[Setting]) -> dict[str, Setting]:
    """The setting that wins for each option, from the earliest winner to the last."""
    winners: dict[str, Setting] = {}
    for setting in settings:
        winners.pop(setting.name, None)
        winners[setting.name] = setting
    return winners


def _inherited(given: dict[str, Setting]) -> list[Setting]:
    """The options of the run that -restart names, as far as they apply to going on with it."""
    restart = given["restart"]
    folder = Path(restart.value)
    if not os.path.isfile(folder / "case.opts"):
        raise restart.error(f"there is no case.opts in {folder}; name an earlier run's -output")
    stored = latest(list(expanded([Setting("options_file", str(folder / "case.opts"))])))
    for name in _NOT_INHERITED:
        stored.pop(name, None)
    solvers = {str(source["solver"].value) for source in (given, stored) if "solver" in source}
    if len({name.lower().replace("_", "-") for name in solvers}) > 1:
        stored = {n: s for n, s in stored.items() if find(n) or _FOR_ANY_SOLVER.fullmatch(n)}
    return [*stored.values(), replace(restart, name="output")]


def gather(given: Sequence[Setting], default_case: bool = True) -> dict[str, Setting]:
    """The winning settings, from a command line's and all that those name."""
    files = [setting for setting in given if setting.name in INCLUDES]
    direct = [setting for setting in given if setting.name not in INCLUDES]
    if default_case and not files and not any(s.name in ("mesh", "restart") for s in direct):
        files = [Setting("case", DEFAULT_CASE)]
    settings = latest([*expanded(files), *expanded(direct)])
    if "restart" in settings and not is_unset(settings["restart"]):
        settings = latest([*_inherited(settings), *settings.values()])
    return _with_stored_mesh(settings)
