# shellcheck shell=bash disable=SC2154
# The set-up behind run.sh, which sources this file and gives it $root, $venv and $python.

APT_PACKAGES=(python3-petsc4py-real python3-petsc4py python3-mpi4py openmpi-bin
    libopenblas0-pthread python3-venv)
APT_PYTHON=/usr/bin/python3
record=$venv/polystokes-setup
log=$venv/setup.log

say() { printf 'run.sh: %s\n' "$*" >&2; }
die() { say "$*"; exit 2; }
recorded() { sed -n "s/^$1=//p" "$record" 2>/dev/null; }
fingerprint() { cat "$root/pyproject.toml" - <<<"$root $venv" | cksum; }
probe() { "$1" "$root/scripts/probe.py" "${@:2}"; }
pip_install() { logged "$python" -m pip install --disable-pip-version-check "$@"; }

# Run a talkative command with its output in the log, whose end is shown only if it fails.
logged() {
    local status=0
    printf '\n$ %s\n' "$*" >>"$log"
    "$@" >>"$log" 2>&1 || status=$?
    if ((status)); then
        tail -n 15 "$log" | sed 's/^/    /' >&2
        say "that command failed; $log has all of its output"
    fi
    return "$status"
}

is_set_up() {
    [[ -x $python && $(recorded fingerprint) == "$(fingerprint)" ]] || return 1
    [[ -z ${PETSC_FROM:-} || " $(recorded routes) " == *" $PETSC_FROM "* ]]
}

# The first Python that can already import a usable petsc4py.
python_with_petsc() {
    local candidate
    for candidate in "${PYTHON:-python3}" python "$APT_PYTHON"; do
        candidate=$(command -v "$candidate") || continue
        [[ $candidate != "$venv"/* ]] || continue
        if probe "$candidate" petsc 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    return 1
}

can_use_apt() {
    command -v apt-get >/dev/null && { ((EUID == 0)) || sudo -n true 2>/dev/null ||
        { [[ -t 2 ]] && command -v sudo >/dev/null && sudo -v; }; }
}

install_apt_packages() {
    local package missing=() apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq)
    for package in "${APT_PACKAGES[@]}"; do
        [[ $(dpkg-query -W -f '${Status}' "$package" 2>/dev/null) == *"ok installed" ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    can_use_apt || return 1
    ((EUID == 0)) || apt=(sudo "${apt[@]}")
    say "installing with apt: ${missing[*]}"
    logged "${apt[@]}" update || say "apt-get update failed; trying the package lists that are there"
    logged "${apt[@]}" -o DPkg::Lock::Timeout=300 install -y --no-install-recommends "${missing[@]}"
}

# Set $route, and $host: the Python that the environment is made from.
choose_route() {
    route=${PETSC_FROM:-}
    if [[ -z $route ]] && probe "$python" petsc 2>/dev/null; then
        host=$python route=system
        [[ $(probe "$python" origin) != pip ]] || route=pip
        return
    fi
    if [[ $route =~ ^(system|)$ ]] && host=$(python_with_petsc); then
        if [[ -z $route && $(probe "$host" origin) == apt ]]; then
            install_apt_packages || say "going on without some of: ${APT_PACKAGES[*]}"
        fi
        route=system
    elif [[ $route == system ]]; then
        probe "${PYTHON:-python3}" petsc || true
        die "found no Python with a usable petsc4py; load your site's PETSc, or set PYTHON"
    elif [[ $route != pip ]] && install_apt_packages && probe "$APT_PYTHON" petsc; then
        host=$APT_PYTHON route=apt
    elif [[ $route == apt ]]; then
        die "apt gave no usable PETSc (it needs root or sudo); PETSC_FROM=pip needs neither"
    else
        host=$(command -v "${PYTHON:-python3}") || die "found no ${PYTHON:-python3}; set PYTHON"
        route=pip
        probe "$host" python || die "set PYTHON to a newer Python"
    fi
}

# Whether the environment that is there can be completed by this route.
suits_route() {
    [[ $host != "$python" ]] || return 0
    if [[ $route == pip ]]; then
        grep -q 'include-system-site-packages = false' "$venv/pyvenv.cfg" && "$python" -c ''
    else
        grep -q 'include-system-site-packages = true' "$venv/pyvenv.cfg" &&
            [[ $(probe "$python" base) == "$(probe "$host" base)" ]]
    fi
}

make_environment() {
    local aside flags=--system-site-packages
    if [[ -f $venv/pyvenv.cfg ]] && ! suits_route 2>/dev/null; then
        host=$(readlink -f "$(dirname "$host")")/$(basename "$host")
        [[ $route != pip ]] || host=$(probe "$host" base)
        aside=$(mktemp -d "$venv-old-XXXX")
        say "$venv does not suit the $route route; moving it to $aside"
        find "$venv/" -mindepth 1 -maxdepth 1 ! -name .lock ! -name setup.log -exec mv {} "$aside" \;
    fi
    if [[ ! -f $venv/pyvenv.cfg ]]; then
        [[ $route != pip ]] || flags=
        say "making $venv from $host"
        "$host" -m venv --without-pip $flags "$venv" || die "$host cannot make an environment"
    fi
    if [[ ! -x $venv/bin/pip3 ]]; then
        "$python" -m ensurepip --upgrade >/dev/null || "$python" -m pip --version ||
            die "$host has no pip; on Debian and Ubuntu install python3-venv"
    fi
    if [[ $route != pip ]]; then
        probe "$host" folders | probe "$python" link
    fi
}

# PETSc's configure finds BLAS by itself only where the -dev packages are installed.
blas_options() {
    local libraries blas lapack
    libraries=$(PATH=$PATH:/sbin:/usr/sbin ldconfig -p 2>/dev/null) || true
    ! grep -Eq 'lib(lapack|openblas|mkl_rt)\.so ' <<<"$libraries" || return 0
    blas=$(awk '$1 == "libblas.so.3" {print $NF; exit}' <<<"$libraries")
    lapack=$(awk '$1 == "liblapack.so.3" {print $NF; exit}' <<<"$libraries")
    if [[ $blas && $lapack ]]; then
        echo "--with-blas-lib=$blas --with-lapack-lib=$lapack"
    else
        echo --download-f2cblaslapack
    fi
}

build_petsc() {
    local options="--with-fc=0 --with-cxx=0 --with-debugging=0 --COPTFLAGS=-O2"
    command -v make >/dev/null && { command -v cc || command -v gcc; } >/dev/null ||
        die "building PETSc needs a C compiler and make"
    say "installing with pip: mpich mpi4py, then petsc and petsc4py from source (10 to 20 minutes)"
    ( # one at a time: asked for together, pip builds PETSc twice
        unset PETSC_DIR PETSC_ARCH
        export PATH=$venv/bin:$PATH
        export PETSC_CONFIGURE_OPTIONS=${PETSC_CONFIGURE_OPTIONS:-$options $(blas_options)}
        pip_install --upgrade pip mpich mpi4py cython setuptools wheel || exit
        # A build in pip's cache would be linked to the MPI of another environment.
        pip_install --no-cache-dir petsc || exit
        pip_install --no-cache-dir --no-build-isolation petsc4py
    ) || die "PETSc did not build; PETSC_CONFIGURE_OPTIONS passes options to its configure"
}

install_packages() {
    local wanted=() line
    say "installing polystokes into $venv, as a link to $root"
    pip_install --no-deps --editable "$root" || die "pip could not install polystokes"
    while read -r line; do wanted+=("$line"); done < <(probe "$python" requirements "$route")
    say "installing with pip, where missing: ${wanted[*]%%[<>=!~]*}"
    pip_install "${wanted[@]}" || die "pip could not install those"
    if [[ $route == pip ]]; then
        probe "$python" petsc 2>/dev/null || build_petsc
    elif ! "$python" -c 'import mpi4py' 2>/dev/null; then
        say "installing with pip: mpi4py, built with the mpicc on PATH"
        pip_install --no-binary mpi4py mpi4py || die "mpi4py did not build; load your MPI"
    fi
    probe "$python" petsc || die "PETSc does not load in $venv; docs/install.md has the routes"
}

# The launcher of PETSc's own MPI, which need not be the first on PATH.
find_mpirun() {
    local candidate candidates=("$venv"/bin/mpi{run,exec})
    if [[ $1 == apt ]]; then
        candidates=(/usr/bin/mpirun{.openmpi,})
    elif [[ $host != /usr/bin/* ]]; then
        candidates+=("$(dirname "$host")"/mpi{run,exec} "$(recorded mpirun)")
    fi
    for candidate in "${candidates[@]}" mpirun mpiexec; do
        command -v "$candidate" && return
    done
    echo mpirun
}

set_up() {
    local route host origin
    [[ ! -d $venv || -f $venv/pyvenv.cfg || -z $(find "$venv/" -mindepth 1 ! -name .lock) ||
        -f $venv/.lock ]] || die "$venv is not a Python environment; name another folder in VENV"
    { mkdir -p "$venv" && : >>"$venv/.lock"; } || die "cannot write $venv; name a folder in VENV"
    {
        if command -v flock >/dev/null && ! flock -n 9; then
            say "waiting for another set-up of $venv"
            flock 9 || true # some network file systems have no locks
        fi
        is_set_up && return
        say "setting up $venv, which takes a few minutes; $log has the details"
        choose_route
        make_environment
        install_packages
        say "compiling the kernels of the usual degrees"
        logged env PYTHONSAFEPATH=1 "$python" -m polystokes compile || say "runs will compile what they need"
        origin=$(probe "$python" origin)
        [[ $origin != apt ]] || route="system apt"
        printf 'format=1\nroutes=%s\nmpirun=%s\nfingerprint=%s\n' \
            "$route" "$(find_mpirun "$origin")" "$(fingerprint)" >"$record.new"
        mv "$record.new" "$record"
        say "the set-up is done"
    } 9>>"$venv/.lock"
}
