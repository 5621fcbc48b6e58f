# Sourced by the other scripts: sets $root and $venv, and installs whatever is missing.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=$root/.venv

install_system_libraries() {
    command -v dpkg-query >/dev/null && command -v apt-get >/dev/null || return 0
    local package missing=()
    for package in xvfb xauth libgl1 libegl1 libglx-mesa0 libgl1-mesa-dri libdbus-1-3 \
        libfontconfig1 libglib2.0-0 libx11-xcb1 libxkbcommon-x11-0 \
        libxcb-{cursor0,icccm4,image0,keysyms1,randr0,render-util0,shape0,xfixes0,xinerama0}; do
        # Newer releases add t64 to the names of some libraries.
        case $(dpkg-query -W -f='${Status}\n' "$package" "${package}t64" 2>/dev/null) in
            *"ok installed"*) ;;
            *) missing+=("$package") ;;
        esac
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    if [ "$(id -u)" = 0 ]; then
        echo "Installing ${missing[*]}" >&2
        apt-get update -qq >&2 || true
        DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
            "${missing[@]}" >&2 && return 0
    fi
    echo "A window, and the tests, need libraries that are missing. Install them with:" >&2
    echo "    sudo apt-get update && sudo apt-get install -y ${missing[*]}" >&2
}

find_python() {
    local candidate base
    # An activated .venv has no pip, and hides the Python that it was made from.
    base=$("$venv/bin/python" -c 'import sys; print(sys._base_executable)' 2>/dev/null || true)
    for candidate in ${PYTHON:+"$PYTHON"} python3 python python3.{14,13,12,11} ${base:+"$base"}; do
        if "$candidate" -c 'import sys, pip; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            "$candidate" -c 'import sys; print(sys.executable)'
            return 0
        fi
    done
    echo "Python 3.11 or later, with pip, is needed. Set PYTHON to choose one." >&2
    return 1
}

wanted_environment() {
    echo "$root"
    cat "$root/requirements.lock" "$root/pyproject.toml" "$root/napari.yaml"
}

install_python_packages() (
    if "$venv/bin/python" -c '' 2>/dev/null && wanted_environment | cmp -s - "$venv/installed"; then
        return 0
    fi
    python=$(find_python)
    echo "Installing Python packages into $venv" >&2
    cd "$root"
    # Without its own pip, because Debian packs that part of venv separately.
    "$python" -m venv --without-pip "$venv"
    packages=(--quiet --requirement requirements.lock --editable .)
    # uv is many times quicker, but pip alone knows the user's mirrors and certificates.
    if ! { "$python" -m pip install --quiet --upgrade --target "$venv/uv" uv 2>/dev/null &&
        "$venv/uv/bin/uv" pip install --python "$venv/bin/python" --compile-bytecode \
            --reinstall-package napari-cpnr "${packages[@]}"; }; then
        "$python" -m pip --python "$venv/bin/python" install "${packages[@]}"
    fi
    "$venv/bin/python" -m compileall -q src # as an installer would, for a quick start
    wanted_environment >"$venv/installed"
) >&2

install_system_libraries
install_python_packages
