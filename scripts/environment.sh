# Sourced by the scripts beside it, which set $root to the checkout. Defines `prepare`.

fail() {
    echo "$*" >&2
    exit 2
}

# Prints each Python on the PATH that is new enough.
pythons() {
    for name in python3 python3.13 python3.12 python3.11 python; do
        "$name" -c 'import sys; sys.version_info >= (3, 11) and print(sys.executable)' \
            2>/dev/null || true
    done
}

# Installs uv into .tools/ with the given Python.
fetch_uv() {
    # A Python may have pip and no ensurepip, as on Debian, or the other way round.
    if ! "$1" -m pip --version >/dev/null 2>&1; then
        "$1" -m venv --clear "$root/.tools/pip" >/dev/null 2>&1 || return 1
        set -- "$root/.tools/pip/bin/python"
    fi
    PIP_ROOT_USER_ACTION=ignore PIP_USER=0 PIP_REQUIRE_VIRTUALENV=0 "$1" -m pip install --quiet \
        --disable-pip-version-check --upgrade --target "$root/.tools/uv" 'uv>=0.9' >&2
}

find_uv() {
    uv=$(command -v uv) && return
    uv=$root/.tools/uv/bin/uv
    [ -x "$uv" ] || pythons | while read -r python; do
        if fetch_uv "$python"; then break; fi
    done
    [ -x "$uv" ] || fail "Could not install uv. That takes a connection to PyPI, and Python's" \
        "pip or venv module (on Debian and Ubuntu: apt install python3-venv)."
}

# prepare [EXTRA]: installs the project into .venv, unless that is done. It removes nothing.
prepare() {
    stamp=$root/.venv/.prepared${1:+-$1}
    wanted=$(cat "$root/pyproject.toml" "$root/constraints.txt" | cksum)
    if [ -x "$root/.venv/bin/python" ] && [ "$(cat "$stamp" 2>/dev/null)" = "$wanted" ]; then
        return
    fi

    first_python=$(pythons | sed -n 1p)
    [ -n "$first_python" ] || fail "Fanfold needs Python 3.11 or newer on the PATH."
    echo "Setting up $root/.venv ..." >&2
    find_uv
    if ! [ -x "$root/.venv/bin/python" ]; then
        "$uv" venv --quiet --clear --python "$first_python" "$root/.venv"
    fi
    # Where Python may not cache bytecode itself, every process would compile Ray anew.
    (cd "$root" && "$uv" pip install --quiet --python .venv/bin/python \
        ${PYTHONDONTWRITEBYTECODE:+--compile-bytecode} \
        --constraint constraints.txt --editable ".${1:+[$1]}")
    echo "$wanted" >"$stamp"
}
