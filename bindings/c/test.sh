#!/bin/sh
# Installs the library in a temporary folder. Then builds and runs the examples, the tests and each
# program in the manual against it.
#
# PROFILE=library tests an optimised build. RUNNER goes before each program, as in
# RUNNER='valgrind -q --error-exitcode=1 --fair-sched=yes --leak-check=full --errors-for-leak-kinds=definite'.
# TARGET, CC, CXX and FC build for another system.
set -eu

here=$(cd "$(dirname "$0")" && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
PROFILE=${PROFILE:-dev} "$here/install.sh" "$work"
cd "$work"
export PKG_CONFIG_PATH="$work/lib/pkgconfig"

shared="$(pkg-config --cflags --libs numlift) -Wl,-rpath,$work/lib -lm"
static=$(pkg-config --static --cflags --libs numlift | sed 's|-lnumlift|lib/libnumlift.a|')
case ${TARGET:-$(rustc --print host-tuple)} in
    *-windows-*)
        # Windows looks for libraries beside the program, where MinGW's own are not.
        cp bin/numlift_c.dll .
        shared="$(pkg-config --cflags numlift) lib/libnumlift.dll.a -static"
        ;;
esac
c="${CC:-cc} -std=c99 -pedantic -Wall -Wextra -Werror"

# check TITLE COMMAND...
check() {
    echo "== $1"
    shift
    "$@" -o program.exe
    ${RUNNER:-} ./program.exe
}

# from_manual LANGUAGE EXTENSION: writes each block in that language to manual1.EXTENSION and so on.
from_manual() {
    awk -v start="\`\`\`$1" -v extension="$2" '
        /^```/ { inside = $0 == start; count += inside; next }
        inside { print > ("manual" count "." extension) }' "$here/../../docs/c.md"
}

check "the example, with the shared library" $c "$here/examples/springs.c" $shared
check "the example, with the static library" $c "$here/examples/springs.c" $static
check "the example of a field" $c "$here/examples/particles.c" $shared
for test in "$here"/tests/*.c; do
    check "tests/${test##*/}" $c -pthread "$test" $shared
done
check "a program for release 356ba03, with its header" $c "$here/../../tests/released/c/every_name.c" $shared
from_manual c c
for block in manual*.c; do
    check "the manual's C, $block" $c "$block" $shared
done
from_manual cpp cpp
check "the manual's C++" "${CXX:-c++}" -std=c++17 -pedantic -Wall -Wextra -Werror manual1.cpp $shared
if command -v "${FC:-gfortran}" > /dev/null; then
    from_manual fortran f90
    check "the manual's Fortran" "${FC:-gfortran}" -std=f2018 -Wall -Werror manual1.f90 $shared
    check "the Fortran example" "${FC:-gfortran}" -std=f2018 -Wall -Werror "$here/examples/forces.f90" $shared
else
    echo "== Fortran is SKIPPED: ${FC:-gfortran} is not installed"
fi
