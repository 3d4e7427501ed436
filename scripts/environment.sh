# Sourced by the other scripts: enter the checkout, make .venv there if need be, and activate it.
# `install EXTRAS` then installs the package. It is editable, but its kernel is compiled anew.
cd "$(dirname "${BASH_SOURCE[0]}")/.."

if [ ! -x .venv/bin/pip ]; then
    for python in "${PYTHON:-python3}" python3.14 python3.13 python3.12 python3.11 ""; do
        "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && break
    done
    [ -n "$python" ] || { echo "cogtables needs Python 3.11 or later: set PYTHON to one" >&2; exit 1; }
    "$python" -m venv .venv
fi
export PATH="$PWD/.venv/bin:$PATH"

install() {
    echo "installing cogtables[$1] into .venv" >&2
    python -m pip install --quiet --disable-pip-version-check --editable ".[$1]"
}
