#!/bin/sh
# Runs the tests of the library, the command and both packages for Windows under Wine, on Linux for x86-64. It
# installs the tools that it needs.
#
#     test-windows.sh [--quick] [PART]...
#
# The parts are rust, c and python, and the default is all of them. --quick picks the tests that depend most on the
# system. A Python for Windows comes from micromamba, unless WINDOWS_PYTHON names the folder of a python.exe 3.12.
set -eu
cd "$(dirname "$0")/.."
. scripts/cross.sh

quick=
[ "${1:-}" != --quick ] || { quick=yes; shift; }
[ $# -gt 0 ] || set -- rust c python

triple=x86_64-pc-windows-gnu
need_packages wine wine64 gcc-mingw-w64-x86-64-win32 g++-mingw-w64-x86-64-win32
need_target $triple
work=$(mktemp -d)

# Wine reads file names and arguments in the locale's encoding. Its own C runtime lacks functions that NumPy calls.
export WINEPREFIX="$cross/wine" WINEDEBUG=-all WINEDLLOVERRIDES='mscoree,mshtml,winedbg.exe=' LC_ALL=C.UTF-8
mkdir -p "$WINEPREFIX"
# With no server that stays, each program would start one, and its output would stay open until that has gone.
wineserver --kill || true
wineserver --persistent
trap 'wineserver --kill; rm -rf "$work"' EXIT
trap exit INT TERM
wineboot > /dev/null 2>&1

# Rust's standard library needs this one function, which Wine has from 8.14 on.
random=$WINEPREFIX/drive_c/windows/system32/bcryptprimitives.dll
if [ ! -f "$random" ]; then
    printf 'EXPORTS\nProcessPrng = advapi32.SystemFunction036\n' > "$work/random.def"
    x86_64-w64-mingw32-gcc -shared -o "$random" "$work/random.def"
fi

# Some tests ask for terabytes. Windows refuses them, but Wine would fill the memory with its table of their pages.
runner="prlimit --as=$((64 << 30)) wine"

test_rust() {
    export CARGO_TARGET_X86_64_PC_WINDOWS_GNU_RUNNER="$runner"
    workspace='--locked --workspace --exclude numlift-python --features ndarray --no-fail-fast'
    # shellcheck disable=SC2086
    run() { cargo test $workspace --target $triple "$@"; }
    with_shell='the_page_on_ the_readme the_examples_in_the_help the_command_does_what'
    # shellcheck disable=SC2046,SC2086
    if [ "$quick" ]; then
        run --test accuracy
        NUMLIFT_SEEDS=0..8 run --lib --test engine --test command -- probe_tests:: same_bits:: single_calls:: host:: \
            small_programs_agree rounding_modes:: untaken_arms:: system:: windows:: output:: replacing:: prompt::
    else
        run --tests -- $(printf -- '--skip %s ' $with_shell)
    fi

    # Wine has no `sh`. So the tests that need one run on Linux, where `numlift` is a script that starts Wine.
    printf '#!/bin/sh\nLC_ALL=C.UTF-8 exec wine "%s" "$@"\n' "$CARGO_TARGET_DIR/$triple/debug/numlift.exe" > "$work/numlift"
    chmod +x "$work/numlift"
    # shellcheck disable=SC2086
    NUMLIFT_FOLDER=$work cargo test $workspace --test released --test command -- $with_shell
}

test_c() {
    TARGET=$triple CC=x86_64-w64-mingw32-gcc CXX=x86_64-w64-mingw32-g++ FC=x86_64-w64-mingw32-gfortran RUNNER=wine \
        bindings/c/test.sh
}

test_python() {
    python=${WINDOWS_PYTHON:-$cross/windows-python}
    if [ ! -f "$python/python.exe" ]; then
        command -v micromamba > /dev/null || fail "the Python tests need micromamba or WINDOWS_PYTHON"
        micromamba create --quiet --yes --platform win-64 --prefix "$python" --channel conda-forge python=3.12
    fi
    scripts/dist.sh --python 3.12 --only wheels --profile dev --out "$work" windows-x86_64
    # `numlift.jit` knows other people's code by this name.
    packages=$cross/windows/site-packages
    install() {
        "$cross/tools/bin/pip" install --quiet --disable-pip-version-check --no-compile --only-binary :all: \
            --platform win_amd64 --python-version 3.12 "$@"
    }
    # pip takes the system to be Linux when it reads dependencies, so two of Windows' are named here.
    wheel=$(echo "$work"/*.whl)
    [ -d "$packages" ] || install --target "$packages" "${wheel}[test]" colorama tzdata
    install --target "$packages" --upgrade --no-deps "$wheel"
    # Python's `platform` would ask WMI, which stops Wine 8.
    echo 'raise ImportError' > "$packages/_wmi.py"

    tests=bindings/python
    if [ "$quick" ]; then
        tests=$(printf 'bindings/python/tests/test_%s.py ' arrays evaluate habits processes released solvers stored ufunc)
    fi
    NUMLIFT=Z:$CARGO_TARGET_DIR/$triple/debug/numlift.exe PYTHONPATH=Z:$packages WINEPATH=Z:$python/Library/bin
    export NUMLIFT PYTHONPATH WINEPATH WINEDLLOVERRIDES="$WINEDLLOVERRIDES;ucrtbase=n,b"
    echo "== test_dask_cluster is SKIPPED: it does not end under Wine 8"
    # Under Wine, Python cannot start unless its streams are pipes.
    # shellcheck disable=SC2086
    : | { $runner "$python/python.exe" -m pytest --quiet -rs -k 'not test_dask_cluster' $tests 2>&1 && : > "$work/passed"; } | cat
    [ -f "$work/passed" ]
}

for part; do
    case $part in
        rust | c | python) ("test_$part") ;;
        *) fail "the parts are rust, c and python" ;;
    esac
done
