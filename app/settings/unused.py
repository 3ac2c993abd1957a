"""Options that are not ours: a misspelling of ours stops the run, and the rest are PETSc's."""

import re
from collections.abc import Iterable

from app.expressions.spelling import did_you_mean, nearest
from app.runtime.startup import PROCESS_OPTIONS
from app.settings.declarations import FAMILIES, OPTIONS, find
from app.settings.option import Setting

_PETSC = re.compile(
    r"(.*_)?(ksp|pc|mat|vec|sf|is)_.*"
    r"|(sub|mg|deflation|rows|redundant|telescope|fieldsplit|log|options|malloc|memory|draw|info"
    r"|viewer|matptap|matmatmult|vecscatter|snes|ts|dm|eps|st|tao|mpi|on_error|petsc\w*)_.*"
)
_COMMON = """
    ksp_type ksp_rtol ksp_atol ksp_divtol ksp_max_it ksp_monitor ksp_monitor_true_residual
    ksp_monitor_singular_value ksp_converged_reason ksp_view ksp_view_pre ksp_view_mat
    ksp_norm_type ksp_pc_side ksp_gmres_restart ksp_fcg_mmax ksp_guess_type
    ksp_initial_guess_nonzero ksp_error_if_not_converged pc_type pc_factor_mat_solver_type
    pc_factor_mat_ordering_type pc_factor_levels pc_asm_overlap pc_asm_type pc_gamg_threshold
    pc_hypre_type mat_type mat_view sub_ksp_type sub_pc_type mg_levels_ksp_type mg_levels_pc_type
    deflation_ksp_type deflation_pc_type deflation_pc_pc_type
"""
_PETSC_NAMES = frozenset(_COMMON.split()) | PROCESS_OPTIONS

# What other programs call some of our options.
_OTHER_NAMES = {
    "viscosity": "mu nu visc",
    "density": "rho",
    "dt": "timestep time_step delta_t deltat",
    "final_time": "t tf tend t_end tfinal t_final tmax t_max end_time max_time time steps nsteps",
    "degree": "p order deg",
    "time_scheme": "scheme",
    "penalty_alpha": "alpha",
    "output": "o out outdir",
    "mesh": "grid",
    "mesh_seed": "seed",
    "mesh_agglomerate": "agglomerate",
    "restart": "resume",
    "options_file": "options opts",
}
_MEANT = {other: name for name, others in _OTHER_NAMES.items() for other in others.split()}
_FIRST_WORDS = {name.split("_")[0] for name in OPTIONS} - {"options", "max"}


def _our_names(like: str) -> list[str]:
    """Our options' names, with each family's NAME filled in from the name ``like``."""
    words = like.split("_")
    members = {"_".join(words[1:end]) for end in (None, -1, -2)} - {""}
    filled = [family.replace("NAME", member) for family in FAMILIES for member in members]
    return [name for name in OPTIONS if name not in FAMILIES] + filled


def refuse_if_misspelt(setting: Setting) -> None:
    """Raise for a name that is not ours, but is more like one of ours than one of PETSc's."""
    name = setting.name
    if name.startswith(("bc_", "region_")):
        family = [known for known in _our_names(name) if known[:3] == name[:3]]
        forms = ", ".join(f"-{form}" for form in FAMILIES if form[:3] == name[:3])
        raise setting.error(
            f"no such option; the forms are {forms}{did_you_mean(name, family, '-')}"
        )
    if name in _PETSC_NAMES or name == "options_file_yaml":
        return
    if _PETSC.fullmatch(name):
        meant = nearest(name, ["options_file"], 0.85)
    else:
        # Any name at all is like some line_NAME, so that family must show in the first word.
        is_line = nearest(name.split("_")[0], ["line"], 0.75)
        ours = [known for known in _our_names(name) if is_line or not known.startswith("line_")]
        is_kin = re.split(r"[\d_-]", name)[0] in _FIRST_WORDS
        meant = _MEANT.get(name) or nearest(name, [*ours, *_PETSC_NAMES], 0 if is_kin else 0.75)
    if meant is not None and meant not in _PETSC_NAMES:
        raise setting.error(f"no such option; did you mean -{meant}?")


def misplaced(names: Iterable[str]) -> list[str]:
    """A warning line for each of our options among those that PETSc found by itself."""
    return [
        f"warning: the option -{name} was not used; PETSC_OPTIONS and .petscrc reach PETSc alone"
        for name in names
        if find(name) and name != "options_file"
    ]


def report(names: Iterable[str]) -> list[str]:
    """A warning line for each of these options, which nobody used."""
    known = _PETSC_NAMES | (OPTIONS.keys() - FAMILIES.keys())
    lines = []
    for name in (name.lstrip("-") for name in names):
        if name in PROCESS_OPTIONS:  # start() gave it to PETSc
            continue
        # An inner solver's option is a common one with a prefix.
        prefix = re.match(r"(.*?_)??(?=(ksp|pc|mat)_)|", name)
        inner = {f"{prefix[0] if prefix else ''}{common}" for common in _COMMON.split()}
        if name in known | inner:
            hint = "; the solver that ran has no use for it"
        else:
            hint = did_you_mean(name, known | inner, "-") or (
                f"; the nearest known name is -{nearest(name, known | inner, 0)}"
            )
        lines.append(f"warning: the option -{name} was not used{hint}")
    return lines
