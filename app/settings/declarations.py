"""Every option of a case, declared once. Help, the reference and case.opts all come from here."""

import functools
import math
import re

from app.expressions.vocabulary import AXES, NORMALS, SHEAR_RATE
from app.settings import images, values
from app.settings.option import Option
from app.settings.tables import column_pair
from app.settings.values import between, choice, normal_name, positive, whole

DEFAULT_CASE = "cylinder"
MAX_DEGREE = 8
DEFAULTS_3D = {"mesh_box": "0,1,0,1,0,1", "degree": "2", "moment_centre": "0,0,0"}
"""The defaults that differ from those declared below, which are for two dimensions."""
_ON_A_BOUNDARY = (*AXES, "t", *NORMALS)
_IN_A_FLUID = (*AXES, SHEAR_RATE)

# fmt: off
GROUPS: dict[str, tuple[Option, ...]] = {
    "Case": (
        Option("case", "NAME", "a shipped options file, by name",
               otherwise=f"{DEFAULT_CASE}, if nothing else names a mesh"),
        Option("options_file", "FILE", "read options from a file; may be repeated and nested"),
        Option("options_file_yaml", "FILE", "the same, for a file in YAML"),
    ),
    "Mesh": (
        Option("mesh", "FILE|KIND:N", "a mesh file, an image, or a generated mesh of about N "
               "cells: `voronoi:N` (exactly N), `quad:N`, `tri:N`, `hex:N` or `tet:N`"),
        Option("mesh_box", "x0,x1,y0,y1[,z0,z1]", "the box of a generated mesh; six numbers make "
               "`voronoi:N` three-dimensional", values.box, "0,1,0,1",
               "the unit square or cube"),
        Option("mesh_seed", "S", "the random seed of a generated mesh", whole(), "0"),
        Option("mesh_agglomerate", "N", "merge the cells into about N polytopes", whole(1)),
        Option("mesh_scale", "S", "multiply the mesh's coordinates by S: 0.001 for a mesh in "
               "millimetres; for an image, a voxel's size, which may be `SX,SY[,SZ]`",
               images.scale, "1"),
        Option("mesh_tags", "FILE", "boundary tags that lie in a file of their own"),
        Option("mesh_keep_seams", "", "keep doubled nodes apart as a thin wall, even where they "
               "have no tag"),
        Option("mesh_walls", "smooth|flat", "rebuild the smooth wall that an image or a linear "
               "mesh samples, or keep its faces flat", choice("smooth", "flat"),
               otherwise="smooth for an image, else flat"),
        Option("mesh_chords", "", "join the nodes of second-order cells by straight lines, as a "
               "case.opts of format 1 or 2 does"),
    ),
    "Images": (
        Option("image_shape", "NX,NY[,NZ]", "the voxels of a file with no header; x runs fastest",
               images.shape),
        Option("image_type", "TYPE", "its numbers, such as `uint16`, `float32` or, if big-endian, "
               "`uint16be`", images.number_type, otherwise="`uint8`"),
        Option("image_fluid", "V,...", "the values that are fluid; of several, each is the region "
               "`label_V`", values.list_of(values.real), otherwise="the one value besides 0"),
        Option("image_threshold", "V", "grey values above V are fluid", values.real),
        Option("image_invert", "", "swap fluid and solid"),
        Option("image_crop", "x0,x1,y0,y1[,z0,z1]", "the part to take, in voxels from 0, without "
               "the upper ends", images.crop),
    ),
    "Discretisation": (
        Option("formulation", "auto|stress|mixed", "solve for the pseudo-stress alone, or for it "
               "and the velocity together", choice("auto", "stress", "mixed"), "auto"),
        Option("degree", "EXPR", f"the polynomial degree, 1 to {MAX_DEGREE}, "
               "evaluated at each cell's centroid and, if it varies, "
               "rounded", default="3", variables=AXES,
               otherwise="those in a refined mesh's file, or 3 in 2D and 2 in 3D"),
        Option("basis", "orthonormal|box", "polynomials orthonormal on the cell, or Legendre "
               "polynomials on its bounding box", choice("orthonormal", "box"), "orthonormal"),
        Option("penalty", "trace|diameter|lymph", "the rule for the penalty on a face; `trace` is "
               "stable on cells of any shape", choice("trace", "diameter", "lymph"), "trace"),
        Option("penalty_alpha", "A", "the factor in that rule; it does next to nothing in a steady "
               "flow", positive,
               otherwise="3 for `trace`, else 10"),
        Option("full_penalty", "", "do not lower a flow's penalty on thin cells, as in a case.opts "
               "of format 1 or 2; it takes more iterations"),
    ),
    "Accuracy": (
        Option("tolerance", "REL", "refine a steady flow until each goal's error bar is within "
               "this share of its value", between(1e-12, 1)),
        Option("goal", "NAME,...", "the columns of history.csv that `-tolerance` is about, such as "
               "`force_x_cylinder`", otherwise="`dissipation`, and each scalar's `deviation_NAME`"),
        Option("max_unknowns", "N", "where refining stops", whole(1),
               otherwise="what the memory allows"),
    ),
    "Fluid": (
        Option("viscosity", "EXPR", "the dynamic viscosity; it may vary in space and with "
               "`shear_rate` or a scalar", default="1", variables=_IN_A_FLUID, is_coupled=True),
        Option("region_NAME_viscosity", "EXPR", "the viscosity in one region of the mesh file",
               variables=_IN_A_FLUID, is_coupled=True),
        Option("permeability", "EXPR", "the permeability K of porous matter, which adds the drag "
               "μu/K; `inf` is free fluid", otherwise="`inf`", variables=AXES),
        Option("region_NAME_permeability", "EXPR", "the permeability in one region of the mesh "
               "file, or one label of an image", variables=AXES),
        Option("density", "R", "the density", positive, "1"),
        Option("convection", "", "add the fluid's convection, to solve the Navier-Stokes "
               "equations"),
    ),
    "Polymer": (
        Option("polymer", "oldroyd_b|giesekus|ptt|fene_p", "the model of a dissolved polymer, "
               "which makes the fluid elastic; `-viscosity` is then the solvent's",
               choice("oldroyd_b", "giesekus", "ptt", "fene_p")),
        Option("polymer_viscosity", "EXPR", "what it adds to the viscosity in a slow flow",
               variables=AXES),
        Option("polymer_time", "EXPR", "its relaxation time", variables=AXES),
        Option("polymer_parameter", "X", "the mobility of `giesekus`, the extensibility of `ptt`, "
               "or the square of the greatest length of `fene_p`", between(0, math.inf)),
    ),
    "Time": (
        Option("steady", "", "solve for the steady flow, with no time steps"),
        Option("dt", "DT", "the time step; with `-time_tolerance`, the first one", positive,
               otherwise="the run chooses its steps"),
        Option("time_tolerance", "REL", "choose each step, for a relative error of about this "
               "size; 0 keeps `-dt`", between(0, 0.5), otherwise="0.01 if there is no `-dt`"),
        Option("final_time", "T", "stop at the first step that reaches this time", positive,
               otherwise="required, unless `-steady` or `-period`"),
        Option("period", "T", "run whole periods until one repeats the last to `-steady_tol` (then "
               "0.001), and take the time means over it", positive),
        Option("time_scheme", "euler|cn|theta|bdf2", "implicit Euler, Crank-Nicolson, the theta "
               "method or BDF2; `bdf2` is the default where the run chooses its steps",
               choice("euler", "cn", "theta", "bdf2"), "euler"),
        Option("theta", "X", "the implicit weight, 0.5 to 1; implies `-time_scheme theta`",
               between(0.5, 1)),
        Option("steady_tol", "TOL", "stop early once the stress and the velocity, at the rate of "
               "the last step, would change by less than this share in one viscous time; 0 never "
               "stops", between(0, math.inf)),
    ),
    "Data, stated as a flow": (
        Option("force", "VECTOR", "the body force per unit volume; it may depend on scalars",
               otherwise="0", is_coupled=True),
        Option("gravity", "VECTOR", "an acceleration; the density times it is added to the force",
               otherwise="0", is_coupled=True),
        Option("initial_velocity", "VECTOR", "the velocity at t = 0", otherwise="0"),
    ),
    "Data, stated for the pseudo-stress": (
        Option("source", "TENSOR", "the source F of the pseudo-stress equation", otherwise="0"),
        Option("initial_stress", "TENSOR", "the pseudo-stress at t = 0", otherwise="0"),
    ),
    "Boundaries": (
        Option("bc_NAME_velocity", "VECTOR", "the velocity on a boundary",
               variables=_ON_A_BOUNDARY),
        Option("bc_NAME_inflow", "EXPR", "a flow rate into the domain, in `t` alone",
               variables=("t",)),
        Option("bc_NAME_profile", "developed|plug|womersley", "that inflow's profile: a long "
               "duct's at a steady rate, a uniform one, or a long duct's at this rate in time",
               choice("developed", "plug", "womersley"), otherwise="`developed`"),
        Option("bc_NAME_pressure", "EXPR", "an opening at this pressure p: the traction -p n",
               variables=_ON_A_BOUNDARY),
        Option("bc_NAME_resistance", "R[,P]", "an opening at the pressure P + RQ, where Q is its "
               "flow rate outwards", values.circuit("R")),
        Option("bc_NAME_windkessel", "RP,C,RD[,P]", "an opening into a resistance RP, and then a "
               "capacitance C beside a resistance RD that drains to the pressure P",
               values.circuit("RP,C,RD")),
        Option("bc_NAME_initial_pressure", "P0", "the pressure of that capacitor at t = 0",
               values.real, otherwise="P"),
        Option("bc_NAME_traction", "VECTOR", "the pseudo-stress times the outward normal; "
               "`0` is a free outflow", variables=_ON_A_BOUNDARY),
        Option("bc_NAME_load", "VECTOR", "the Cauchy stress times the outward normal; `0` is a "
               "free surface", variables=_ON_A_BOUNDARY),
        Option("bc_NAME_slip", "", "no flow through the boundary and no shear along it: a plane "
               "of symmetry"),
        Option("bc_NAME_periodic", "OTHER", "join NAME to the boundary OTHER, its translate",
               normal_name),
        Option("bc_NAME_div_stress", "VECTOR", "the divergence of the pseudo-stress",
               variables=_ON_A_BOUNDARY),
        Option("bc_NAME_where", "EXPR", "define NAME as the boundary faces whose centre "
               "satisfies EXPR", variables=(*AXES, *NORMALS)),
    ),
    "Scalars": (
        Option("scalar_NAME_diffusivity", "EXPR", "declare the scalar NAME, which obeys capacity "
               "(dc/dt + u.grad c) = div(diffusivity grad c) + source", variables=AXES),
        Option("scalar_NAME_capacity", "EXPR", "its capacity, such as the heat that warms a unit "
               "volume by a degree", otherwise="1", variables=AXES),
        Option("scalar_NAME_source", "EXPR", "its source per unit volume; it may depend on scalars",
               otherwise="0", is_coupled=True),
        Option("scalar_NAME_initial", "EXPR", "its value at t = 0, or the first guess of a steady "
               "one", otherwise="0"),
        Option("bc_SIDE_scalar_NAME", "EXPR", "its value on a boundary", variables=_ON_A_BOUNDARY),
        Option("bc_SIDE_flux_NAME", "EXPR", "its diffusive flux into the domain; it may depend on "
               "scalars", otherwise="0", variables=_ON_A_BOUNDARY, is_coupled=True),
        Option("bc_SIDE_entering_NAME", "EXPR", "its value in the fluid that enters there, with no "
               "diffusive flux", variables=_ON_A_BOUNDARY),
        Option("age", "", "declare the scalar `age`: the time since the fluid came in"),
        Option("steady_flow", "", "step only the carried fields in time, in the steady flow of "
               "each moment; `-steady` with `-dt` and `-final_time` means the same"),
        Option("coupling_tol", "REL", "the tolerance of the turns between the flow and the fields "
               "that act on it, of reactions, and of a polymer", between(1e-14, 0.1), "1e-6"),
        Option("coupling_max_it", "N", "the most such turns, or Newton steps for a polymer",
               whole(1), "1000"),
        Option("coupling_monitor", "", "print their progress"),
    ),
    "Measured data": (
        Option("table_NAME", "FILE", "two columns of a CSV file, which become the function "
               "`NAME(t)` in any EXPR"),
        Option("table_NAME_columns", "TIME,VALUE", "the two columns to take from that file, each "
               "by its heading or its number from 1", column_pair, otherwise="the only two"),
        Option("table_NAME_period", "T", "repeat that table with the period T", positive),
        Option("table_NAME_interpolation", "linear|smooth", "straight lines between that table's "
               "rows, or a curve with no kinks", choice("linear", "smooth"), otherwise="linear"),
    ),
    "Manufactured solutions": (
        Option("exact_stress", "TENSOR", "an exact pseudo-stress: the source and initial stress "
               "are derived, errors are reported, and a condition's value may be `exact`"),
        Option("exact_velocity", "VECTOR", "an exact, divergence-free velocity, from which the "
               "force and initial velocity are derived likewise"),
        Option("exact_pressure", "EXPR", "the pressure that goes with `-exact_velocity`"),
    ),
    "Solver": (
        Option("solver", "NAME", "a preset in options/solvers, or `auto` to have one chosen",
               default="auto"),
        Option("guess_size", "K", "earlier solutions kept for the first guess; 0 starts each "
               "step from zero", whole(0, 1000), otherwise="40"),
        Option("assemble", "", "use the assembled matrix as the Krylov method's operator"),
    ),
    "Results": (
        Option("probes", "POINT;POINT;...", "points at which the fields are recorded at each "
               "step", values.points),
        Option("line_NAME", "POINT,POINT[,N]", "N samples (101 if left out) along a line at the "
               "final time, in line_NAME.csv", values.line),
        Option("paths_from", "SIDE,N", "follow N paths of a steady flow from the boundary SIDE, "
               "into paths.csv and paths.vtp", values.seeds),
        Option("moment_centre", "POINT", "the point about which moments are taken",
               values.point, "0,0", "the origin"),
        Option("average_from", "T", "the time at which the time means on the walls begin",
               between(0, math.inf), "0"),
        Option("output", "DIR", "the folder for the results", default="results"),
        Option("output_every", "K", "write the fields every K steps; 0 writes none", whole(),
               otherwise="about 20 frames and the last"),
        Option("output_subdivisions", "K", "how finely cells are divided in the written fields",
               whole(0, 64), otherwise="from the degree"),
        Option("plot", "", "write a picture at the end"),
    ),
    "Checkpoints": (
        Option("checkpoint_every", "K", "write a checkpoint every K steps; 0 writes one only on "
               "an early stop and at the end", whole(), "0"),
        Option("restart", "DIR", "go on from the checkpoint in DIR, with that run's options"),
        Option("max_wall_time", "SECONDS", "after this long, write a checkpoint and exit with 75",
               between(0, math.inf)),
        Option("overwrite", "", "let a new run replace an earlier run's checkpoints"),
    ),
}
# fmt: on

OPTIONS = {option.name: option for group in GROUPS.values() for option in group}
FAMILIES = {
    name: re.compile(re.sub("NAME|SIDE", "(.+)", name), re.DOTALL)
    for name in OPTIONS
    if "NAME" in name
}


@functools.lru_cache(maxsize=4096)
def find(name: str) -> Option | None:
    """The declaration for a name such as ``dt`` or ``bc_inlet_velocity``; None if not ours."""
    families = [key for key, pattern in FAMILIES.items() if pattern.fullmatch(name)]
    return OPTIONS.get(max(families, key=lambda key: ("SIDE" not in key, len(key)), default=name))


def member(option: Option, name: str) -> str:
    """The NAME in one of a family's names."""
    prefix, suffix = option.name.split("NAME")
    return name.removeprefix(prefix).removesuffix(suffix)
