#!/bin/sh
# Test at both ends of what setup.py allows, each in a new environment under .versions:
#   lowest  Python 3.10 with the lowest version of every direct dependency, and so PuLP 3
#   newest  Python 3.13 with the newest versions, and so PuLP 4
# The arguments choose among the two. PYTHON_LOWEST and PYTHON_NEWEST name the interpreters,
# and WORKERS says how many tests run at once.
set -eu
cd "$(dirname "$0")/.."

choose() { # END
    case $1 in
    lowest)
        release=3.10 variable=PYTHON_LOWEST python=${PYTHON_LOWEST:-python3.10}
        resolution=lowest-direct pulp=pulp
        ;;
    newest)
        release=3.13 variable=PYTHON_NEWEST python=${PYTHON_NEWEST:-python3.13}
        resolution=highest pulp='pulp[cbc]' # PuLP 4 bundles no solver to test it with.
        ;;
    *)
        echo "versions: choose lowest or newest, not \"$1\"." >&2
        exit 2
        ;;
    esac
    if ! "$python" -c "import ensurepip, sys; sys.exit(not sys.version.startswith('$release.'))" \
        2>/dev/null; then
        echo "versions: \"$python\" is not a working Python $release with its venv module." >&2
        echo "Put python$release on PATH, or run: make versions $variable=/path/to/python" >&2
        exit 2
    fi
}

[ $# != 0 ] || set -- lowest newest
for end; do choose "$end"; done # A missing interpreter is reported before the long work starts.

failed=
for end; do
    choose "$end"
    echo "== $end: $("$python" --version)"
    env=.versions/$end
    "$python" -m venv --clear "$env"
    "$env/bin/python" -m pip install --quiet uv
    # Signalbox's own dependencies are pinned first, so that the test tools cannot move them.
    pip="$env/bin/uv --quiet pip"
    $pip compile --python "$env" --resolution "$resolution" --output-file "$env/pins.txt" setup.py
    install="$pip install --python $env --constraints $env/pins.txt"
    # As in setup.sh, Ryu needs an old setuptools to build, and our ryu-manager replaces its own.
    echo 'setuptools<68' >"$env/ryu-build.txt"
    $install --build-constraints "$env/ryu-build.txt" ryu==4.34
    $install --editable '.[dev]' "$pulp"

    passed=true
    "$env/bin/python" scripts/bounds.py "$end" || passed=false
    pytest="$env/bin/pytest -n ${WORKERS:-2} --dist worksteal -o cache_dir=$env/pytest-cache"
    $pytest --hypothesis-profile quick -m 'not emulation and not sandboxed' || passed=false
    # These skip, and say why, on a machine that cannot emulate.
    $pytest 'tests/end_to_end/test_commands.py::test_examples[link-cut]' \
        tests/end_to_end/test_forwarding.py::test_each_framework_beside_ryus_own_topology_app \
        tests/end_to_end/test_operation.py::test_mutual_tls_with_switches_and_etcd || passed=false
    $passed || failed="$failed $end"
done

if [ -n "$failed" ]; then
    echo "versions: these failed:$failed" >&2
    exit 1
fi
