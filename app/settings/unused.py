"""Options that are not ours: one that looks like ours, or like physics, stops the run.

The rest are PETSc's, and are reported if it does not read them.
"""

import re
from collections.abc import Iterable

from app.expressions.spelling import nearest
from app.runtime.startup import PROCESS_OPTIONS
from app.settings.declarations import FAMILIES, OPTIONS, find
from app.settings.option import Setting

_PETSC = re.compile(
    r"(.*_)?(ksp|pc|mat|vec|sf|is|snes)_.*"
    r"|((pressure|velocity)_)?(sub|mg|redundant|telescope|fieldsplit)_.*"
    r"|(deflation|rows|log|options|malloc|memory|draw|info|npc"
    r"|viewer|matptap|matmatmult|vecscatter|eps|st|tao|mpi|on_error|petsc\w*)_.*"
)
_COMMON = """
    ksp_type ksp_rtol ksp_atol ksp_divtol ksp_max_it ksp_monitor ksp_monitor_true_residual
    ksp_monitor_singular_value ksp_converged_reason ksp_view ksp_view_pre ksp_view_mat
    ksp_norm_type ksp_pc_side ksp_gmres_restart ksp_fcg_mmax ksp_guess_type
    ksp_initial_guess_nonzero ksp_error_if_not_converged pc_type pc_factor_mat_solver_type
    pc_factor_mat_ordering_type pc_factor_levels pc_asm_overlap pc_asm_type pc_gamg_threshold
    pc_hypre_type mat_type mat_view sub_ksp_type sub_pc_type mg_levels_ksp_type mg_levels_pc_type
    deflation_ksp_type deflation_pc_type deflation_pc_pc_type snes_type snes_rtol snes_atol
    snes_stol snes_max_it snes_monitor snes_converged_reason snes_view snes_linesearch_type
"""
_PETSC_NAMES = frozenset(_COMMON.split()) | PROCESS_OPTIONS
_PLAIN_NAMES = OPTIONS.keys() - FAMILIES.keys()

# What other programs call some of our options.
_OTHER_NAMES = {
    "viscosity": "mu eta visc dynamic_viscosity",
    "density": "rho",
    "dt": "timestep time_step delta_t deltat ts_dt ts_time_step",
    "final_time": "t tf tend t_end tfinal t_final tmax t_max end_time max_time time steps nsteps "
    "ts_max_time ts_final_time ts_max_steps",
    "degree": "p order deg",
    "time_scheme": "scheme ts_type",
    "steady": "stationary steady_state",
    "convection": "inertia advection navier_stokes",
    "gravity": "g",
    "force": "f body_force",
    "penalty_alpha": "alpha",
    "output": "o out outdir",
    "mesh": "grid mesh_file dm_plex_filename",
    "mesh_scale": "scale units unit mesh_units mesh_unit length_scale",
    "mesh_seed": "seed",
    "mesh_agglomerate": "agglomerate",
    "restart": "resume",
    "options_file": "options opts",
}
_MEANT = {other: name for name, others in _OTHER_NAMES.items() for other in others.split()}
_OTHER_KINDS = {"noslip": "velocity", "wall": "velocity", "symmetry": "slip", "rate": "inflow"}
_OTHER_KINDS["rcr"] = "windkessel"
_FIRST_WORDS = {name.split("_")[0] for name in OPTIONS} - {"options", "max"} | {"ts", "dm"}

# Words of physics, and the advice for a name that has one. PETSc's names never have the first.
_SURELY_PHYSICS = {
    "kinematic nu": "give -viscosity, which is the kinematic viscosity times the -density",
    "reynolds re": "the Reynolds number follows from -density, -viscosity and the data; "
    "-convection adds inertia",
    "viscosity visc mu carreau bingham newtonian rheology yield": "the fluid's law is an "
    "expression in -viscosity",
    "density rho": "the fluid's density is -density",
    "gravity": "gravity is -gravity",
    "buoyancy": "buoyancy is a -force that depends on a scalar",
    "steady stationary": "a steady flow is -steady",
    "temperature thermal heat": "heat is a scalar, which -scalar_T_diffusivity declares",
    "turbulence turbulent tension porosity compressible "
    "coriolis elastic": "polystokes does not model this",
}
_PHYSICS = _SURELY_PHYSICS | {
    "inlet outlet inflow outflow wall walls slip noslip periodic symmetry boundary traction "
    "velocity speed pressure flow flux lid": "a boundary takes -bc_NAME_velocity and its kin",
    "scale scaling units unit length width height radius diameter dim dimension": "the mesh sets "
    "the geometry, with -mesh_box or -mesh_scale",
    "force forcing load stress shear fluid mass acceleration rotation omega frequency period "
    "amplitude inertia convection advection stokes cfl": "-help lists the options",
}

# Models that other programs have. A word of six letters or more counts inside another one too.
_MODELS = {
    "axisym axi cylindrical polar spherical swirl rz": "there are only Cartesian coordinates; for "
    "a body of revolution, mesh a 3D wedge and give its two planes -bc_NAME_slip",
    "weissenberg deborah wi de relaxation retardation oldroyd giesekus ptt fene maxwell ucm "
    "viscoelast polymer conformation": "elastic fluids are stated by -polymer, -polymer_viscosity "
    "and -polymer_time",
    "darcy brinkman forchheimer porous permeab drag": "porous regions have only the drag μu/K, "
    "whose K is -permeability or -region_NAME_permeability",
    "diffus peclet schmidt prandtl rayleigh grashof nusselt boussinesq conductiv concentration "
    "species scalar tracer transport reaction capacity temp energy": "-scalar_NAME_diffusivity "
    "declares heat or anything else that the flow carries",
    "casson herschel bulkley yasuda cross powerlaw law thinning thickening thixotrop plastic "
    "papanastasiou consistency newtonian viscos rheolog": "the fluid's law is an expression in "
    "-viscosity, such as carreau(...), power_law(...) or herschel_bulkley(...)",
    "windkessel resistance compliance impedance": "an outlet takes -bc_NAME_resistance R or "
    "-bc_NAME_windkessel RP,C,RD; the walls are rigid",
    "womersley strouhal pulsat oscillat": "data that vary in time are expressions in t, or tables "
    "from -table_NAME",
    "navier oseen": "-convection adds inertia",
    "capillar marangoni weber bond froude multiphase phase phases vof levelset interface "
    "surfactant wetting contact bubble droplet cavitation particle particles sediment "
    "mach sound acoustic compressib turbulen rans les smagorinsky epsilon sst spalart "
    "magnet mhd hartmann lorentz electr zeta rotating rossby ekman centrifugal fsi ale moving "
    "young youngs poisson modulus elastic knudsen friction roughness radiation "
    "melting": "polystokes does not model this",
}


def missing_model(name: str) -> str | None:
    """The advice for an option that asks for physics which no option of ours turns on."""
    if name in _PETSC_NAMES or _PETSC.fullmatch(name):
        return None
    words = re.split(r"[\d_-]+", name)
    for key, advice in _MODELS.items():
        long = [stem for stem in key.split() if len(stem) >= 6]
        is_inside = any(stem in "".join(words) for stem in long)
        if is_inside or any(word in key.split() or nearest(word, long, 0.85) for word in words):
            return advice
    return None


def _advice(name: str, physics: dict[str, str]) -> str | None:
    words = set(re.split(r"[\d_-]+", name))
    return next((advice for key, advice in physics.items() if words & set(key.split())), None)


def _member_meant(name: str) -> str | None:
    """The member of a family that ``name`` misspells; its NAME is kept as it was typed."""
    first, _, rest = name.partition("_")
    found: dict[str, str] = {}
    for family in (family for family in FAMILIES if "SIDE" not in family):
        prefix, suffix = (part.strip("_") for part in family.split("NAME"))
        member, *ending = rest.rsplit("_", len(suffix.split("_")) if suffix else 0)
        typed = "_".join(ending)
        is_near = not suffix or nearest(_OTHER_KINDS.get(typed, typed), [suffix], 0.75)
        if member and is_near and nearest(first, [prefix], 0.5 if prefix == "bc" else 0.75):
            found[family.replace("NAME", member)] = family
        elif prefix == "bc" and rest == suffix and first in ("inlet", "outlet", "wall", "walls"):
            return f"bc_{name}"
    return nearest(name, found, 0)


def refuse_if_misspelt(setting: Setting) -> None:
    """Raise for a name that is not ours, but is more like ours, or physics, than PETSc's."""
    name = setting.name
    if name in _PETSC_NAMES:
        return
    if name.startswith(("bc_", "region_")):
        forms = ", ".join(f"-{form}" for form in FAMILIES if form[:3] == name[:3])
        hint = f"; did you mean -{member}?" if (member := _member_meant(name)) else ""
        raise setting.error(f"no such option; the forms are {forms}{hint}")
    if _PETSC.fullmatch(name):
        meant = nearest(name, ["options_file", "options_file_yaml"], 0.85)
        advice = _advice(name, _SURELY_PHYSICS)
    else:
        known = _PLAIN_NAMES | _PETSC_NAMES
        meant = _MEANT.get(name) or _member_meant(name) or nearest(name, known, 0.8)
        advice = _advice(name, _PHYSICS)
        if advice is None and re.split(r"[\d_-]", name)[0] in _FIRST_WORDS:
            advice = "-help lists the options"
    if meant is not None and meant not in _PETSC_NAMES:
        raise setting.error(f"no such option; did you mean -{meant}?")
    if advice is not None:
        raise setting.error(f"no such option; {advice}")


def misplaced(names: Iterable[str]) -> list[str]:
    """A warning line for each of our options among those that PETSc found by itself."""
    return [
        f"warning: the option -{name} was not used; PETSC_OPTIONS and .petscrc reach PETSc alone"
        for name in names
        if find(name) and not name.startswith("options_file")
    ]


def report(names: Iterable[str]) -> list[str]:
    """A warning line for each of these options, which nobody used."""
    lines = []
    for name in (name.lstrip("-") for name in names):
        if name in PROCESS_OPTIONS:  # start() gave it to PETSc
            continue
        # An inner solver's option is a common one with a prefix.
        match = re.fullmatch(r"(.*?_)??((?:ksp|pc|mat|snes)_.*)", name)
        prefix, rest = (match[1] or "", match[2]) if match else ("", name)
        meant = nearest(rest, _COMMON.split() if match else _PETSC_NAMES | _PLAIN_NAMES, 0.85)
        if meant == rest:
            hint = "; the solver that ran has no use for it"
        else:
            hint = f"; did you mean -{prefix}{meant}?" if meant else ""
        lines.append(f"warning: the option -{name} was not used{hint}")
    return lines
