"""The PETSc options of a solver: its preset, under the user's, fitted to this PETSc."""

from __future__ import annotations

from app.runtime.petsc import Options, has_package

_TRUE_RESIDUAL = {"cg", "fcg", "cr", "pipecg", "groppcg", "fgmres", "gmres", "gcr", "richardson"}
"""Krylov methods that can measure the unpreconditioned residual in every version of PETSc."""
EXACT = ("cholesky", "lu", "redundant")
"""The PCs that solve by themselves."""
_FLEXIBLE = {"fcg", "fgmres", "gcr", "pipefcg", "pipefgmres", "pipegcr", "richardson"}
"""Krylov methods that allow a loose inner solve."""


def factor_package(ranks: int) -> str | None:
    """The fastest sparse Cholesky that this PETSc has for a matrix on so many ranks."""
    if ranks == 1 and has_package("suitesparse"):
        return "cholmod"
    return "mumps" if has_package("mumps") else None


def _factorisation(kind: str, ranks: int, ordered: bool) -> dict[str, str]:
    """Options for ``cholesky`` or ``lu``; ``ordered`` says that the cells' order suits it."""
    package = factor_package(ranks)
    if kind == "lu" and package == "cholmod":
        package = "mumps" if has_package("mumps") else "umfpack"
    ordering = {"pc_factor_mat_ordering_type": "natural" if ordered else "nd"}
    if package == "umfpack":
        return {"pc_factor_mat_solver_type": package}
    if package == "cholmod":
        given = ordering | {"mat_cholmod_nmethods": "1"} if ordered else {}
        return {"pc_factor_mat_solver_type": package} | given
    if package == "mumps":
        # MUMPS schedules its work as it goes, and its default margin of workspace then runs out
        # now and again. Pages that it does not touch cost nothing.
        return {"pc_factor_mat_solver_type": package, "mat_mumps_icntl_14": "200"}
    # PETSc's own LU is many times faster than its Cholesky. Its bound on a pivot ignores the units.
    own = {"pc_type": "lu", "pc_factor_zeropivot": "1e-300"} | ordering
    if ranks == 1:
        return own
    return {"pc_type": "redundant"} | {f"redundant_{key}": value for key, value in own.items()}


def solver_options(
    preset: Options, user: Options, ranks: int, ordered: bool
) -> tuple[dict[str, str | None], list[str]]:
    """The options to put in force, and any warnings about them."""
    # CG's true residual may rise far above |b| on its way down.
    options = {"ksp_rtol": "1e-8", "ksp_divtol": "1e12", **preset}
    if user.get("ksp_type", "cg") not in _TRUE_RESIDUAL:
        options.pop("ksp_norm_type", None)
    if user.get("ksp_type", "fcg") not in _FLEXIBLE and "deflation_ksp_rtol" in options:
        options["deflation_ksp_rtol"] = "1e-12"
    for prefix in ("", "deflation_"):  # a PC that is no factorisation needs a Krylov method
        is_exact = user.get(f"{prefix}pc_type", "lu") in EXACT
        if options.get(f"{prefix}ksp_type") == "preonly" and not is_exact:
            options[f"{prefix}ksp_type"] = "cg"
            options.setdefault(f"{prefix}ksp_rtol", "1e-12")
    options |= user

    warnings = []
    for prefix in ("", "deflation_", "rows_", "rows_sub_", "pressure_", "velocity_", "oseen_"):
        kind = options.get(f"{prefix}pc_type")
        is_ours = kind == "cholesky" or kind == "lu" == preset.get(f"{prefix}pc_type")
        if not is_ours or f"{prefix}pc_factor_mat_solver_type" in user:
            continue
        sharers = 1 if prefix == "rows_sub_" else ranks
        fitted = _factorisation(str(kind), sharers, ordered and ranks == 1 and kind != "lu")
        options |= {
            prefix + key: value
            for key, value in fitted.items()
            if key == "pc_type" or prefix + key not in user
        }
        if fitted.get("pc_type") == "redundant":
            warnings = [
                "this PETSc has no MUMPS, so every rank factors a whole copy of a matrix; "
                "-solver auto avoids that"
            ]
    return options, warnings
