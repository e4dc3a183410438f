#!/bin/sh
# Builds what users install, on Linux, and leaves it in dist/. It installs the tools that it needs.
#
#     dist.sh [OPTION]... [PART]...
#
# The parts are source, linux-x86_64, linux-aarch64, windows-x86_64 and macos-arm64, and the default is all of them.
# Each system gets a wheel for each version of Python, an archive of the command and one of the C library.
#
#     --python '3.12 3.13'     only these versions
#     --only 'wheels command'  only some of wheels, command and c
#     --profile dev            debug builds, which are quicker to make
#     --out FOLDER             in place of dist/
set -eu
cd "$(dirname "$0")/.."
. scripts/cross.sh

pythons='3.10 3.11 3.12 3.13 3.14' products='wheels command c' profile='' out=dist
while [ $# -gt 0 ]; do
    case $1 in
        --python) pythons=$2 ;;
        --only) products=$2 ;;
        --profile) profile=$2 ;;
        --out) out=$2 ;;
        -*) fail "there is no option $1; the head of this script lists them" ;;
        *) break ;;
    esac
    shift 2
done
[ $# -gt 0 ] || set -- source linux-x86_64 linux-aarch64 windows-x86_64 macos-arm64

version=$(cargo pkgid -p numlift | sed 's/.*[#@]//')
work=$(mktemp -d)
notices=bindings/python/LICENSE-THIRD-PARTY
trap 'rm -rf "$work" "$notices"' EXIT
trap exit INT TERM
mkdir -p "$out"

# stub FILE LIBRARY: the command's crates name libraries that only Apple's SDK has, but it calls nothing in them. The
# stub has no symbols, so any call would fail to link.
stub() {
    mkdir -p "$(dirname "$cross/stubs/$1")"
    printf -- '--- !tapi-tbd\ntbd-version: 4\ntargets: [ arm64-macos ]\ninstall-name: %s\n...\n' "$2" > "$cross/stubs/$1"
}

prepare() {
    case $1 in
        linux-x86_64 | linux-aarch64)
            triple=${1#linux-}-unknown-linux-gnu
            use_zig "$triple" "${1#linux-}-linux-gnu.2.17"
            ;;
        windows-x86_64)
            triple=x86_64-pc-windows-gnu
            need_packages gcc-mingw-w64-x86-64-win32
            ;;
        macos-arm64)
            triple=aarch64-apple-darwin
            export MACOSX_DEPLOYMENT_TARGET=11.0
            stub libobjc.tbd /usr/lib/libobjc.A.dylib
            stub Foundation.framework/Foundation.tbd /System/Library/Frameworks/Foundation.framework/Foundation
            stub CoreFoundation.framework/CoreFoundation.tbd /System/Library/Frameworks/CoreFoundation.framework/CoreFoundation
            use_zig $triple aarch64-macos.11.0-none "-L'$cross/stubs' -F'$cross/stubs' -Wl,-dead_strip_dylibs"
            ;;
        *) fail "there is no part $1; the head of this script lists them" ;;
    esac
    need_target "$triple"
}

build_wheels() {
    python3 scripts/licences.py numlift-python "$triple" > "$notices"
    case $system in linux-*) tag='--compatibility manylinux2014 --auditwheel check' ;; *) tag= ;; esac
    for python in $pythons; do
        # shellcheck disable=SC2086
        maturin build --locked --manifest-path bindings/python/Cargo.toml --target "$triple" $tag \
            --profile "${profile:-library}" --interpreter "python$python" --out "$work/wheels"
    done
    rm "$notices"
    for wheel in "$work"/wheels/*.whl; do
        case $system in linux-*) auditwheel show "$wheel" ;; esac
        mv "$wheel" "$out"
    done
}

# archive PACKAGE FOLDER: adds the licences to a folder in $work, and packs it.
archive() {
    cp LICENSE-APACHE LICENSE-MIT "$work/$2"
    python3 scripts/licences.py "$1" "$triple" > "$work/$2/LICENSE-THIRD-PARTY"
    case $system in
        windows-*) python3 -m zipfile --create "$out/$2.zip" "$work/$2" ;;
        *) tar --create --gzip --owner 0 --group 0 --file "$out/$2.tar.gz" --directory "$work" "$2" ;;
    esac
}

build_command() {
    folder=numlift-$version-$system
    cargo install --locked --path cli --target "$triple" --profile "${profile:-release}" --no-track --root "$work/root"
    mv "$work/root/bin" "$work/$folder"
    archive numlift-cli "$folder"
}

build_c() {
    folder=numlift-c-$version-$system
    TARGET=$triple PROFILE=${profile:-library} bindings/c/install.sh "$work/$folder"
    archive numlift-c "$folder"
}

need_tools 'maturin>=1.9.4,<2' auditwheel
for system; do
    if [ "$system" = source ]; then
        maturin sdist --manifest-path bindings/python/Cargo.toml --out "$out"
        continue
    fi
    prepare "$system"
    for product in $products; do
        case $product in
            wheels | command | c) "build_$product" ;;
            *) fail "--only takes wheels, command and c" ;;
        esac
    done
done
ls -l "$out"
