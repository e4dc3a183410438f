# What the scripts that build for another system share. They source it from the root of the checkout.

mkdir -p "${CARGO_TARGET_DIR:-target}/cross"
CARGO_TARGET_DIR=$(cd "${CARGO_TARGET_DIR:-target}" && pwd)
export CARGO_TARGET_DIR
cross=$CARGO_TARGET_DIR/cross

fail() {
    echo "$0: $*" >&2
    exit 1
}

# need_packages PACKAGE...: installs those of Debian's or Ubuntu's packages that are missing.
need_packages() (
    if ! command -v apt-get > /dev/null; then
        echo "$0 assumes that this system has the like of Debian's $*" >&2
        exit
    fi
    missing=
    for package; do
        dpkg-query --show --showformat '${Status}' "$package" 2> /dev/null | grep -q 'ok installed' ||
            missing="$missing $package"
    done
    [ -n "$missing" ] || exit 0
    sudo=$([ "$(id -u)" = 0 ] || echo sudo)
    $sudo apt-get update --quiet=2
    # shellcheck disable=SC2086
    $sudo env DEBIAN_FRONTEND=noninteractive apt-get install --quiet=2 --yes --no-install-recommends $missing
)

# need_target TRIPLE: lets cargo build for it. Where rustup cannot add its standard library, that is compiled from
# source into a sysroot in the build folder, and RUSTC becomes a compiler that uses that sysroot.
need_target() {
    unset RUSTC
    [ ! -d "$(rustc --print target-libdir --target "$1")" ] || return 0
    sysroot=$cross/rust-$(rustc --version | cut -d ' ' -f 2)
    if [ ! -d "$sysroot/lib/rustlib/$1" ]; then
        rustup target add "$1" 2> /dev/null && return
        [ -x "$sysroot/rustc" ] || make_sysroot
        compile_standard_library "$1"
    fi
    export RUSTC="$sysroot/rustc"
}

make_sysroot() (
    own=$(rustc --print sysroot)/lib/rustlib
    sources=$own/src
    if [ ! -d "$sources" ]; then
        command -v micromamba > /dev/null ||
            fail "rustup could not add the target, and there is neither rust-src nor a micromamba to fetch it"
        micromamba create --quiet --yes --no-deps --prefix "$sysroot-source" --channel conda-forge "rust-src=${sysroot##*/rust-}"
        sources=$sysroot-source/lib/rustlib/src
    fi
    mkdir -p "$sysroot/lib/rustlib"
    ln -sf "$sources" "$own/$(rustc --print host-tuple)" "$sysroot/lib/rustlib"
    # shellcheck disable=SC2016
    printf '#!/bin/sh\nexec rustc --sysroot "$(dirname "$0")" "$@"\n' > "$sysroot/rustc"
    chmod +x "$sysroot/rustc"
)

compile_standard_library() (
    export RUSTC="$sysroot/rustc" RUSTC_BOOTSTRAP=1
    work=$(mktemp -d)
    trap 'rm -rf "$work"' EXIT
    cd "$work"
    cargo init --quiet --lib --vcs none --name empty
    cargo build --quiet --release --target "$1" --target-dir build -Zbuild-std=std,panic_abort,test
    mkdir lib
    find "build/$1" -name '*.rlib' ! -name 'libempty*' -exec cp {} lib \;
    case $1 in *-windows-gnu)
        for object in rsbegin rsend; do
            "$RUSTC" --target "$1" --emit obj -o "lib/$object.o" "$sysroot/lib/rustlib/src/rust/library/rtstartup/$object.rs"
        done
    esac
    mkdir "$sysroot/lib/rustlib/$1"
    mv lib "$sysroot/lib/rustlib/$1"
)

# need_tools PACKAGE...: installs them with pip in the build folder, and puts their commands on the path.
need_tools() {
    [ -x "$cross/tools/bin/pip" ] || python3 -m venv "$cross/tools"
    "$cross/tools/bin/pip" install --quiet --disable-pip-version-check "$@"
    PATH=$cross/tools/bin:$PATH
}

# use_compiler TRIPLE CC AR: has cargo compile C and link with these for that target.
use_compiler() {
    name=$(echo "$1" | tr - _)
    export "CC_$name=$2" "AR_$name=$3" "CARGO_TARGET_$(echo "$name" | tr '[:lower:]' '[:upper:]')_LINKER=$2"
}

# use_zig TRIPLE ZIG_TARGET [OPTIONS]: Zig links for macOS and for an old glibc. cargo-zigbuild adapts the arguments
# that rustc gives it. One linker for cargo and for maturin lets them share a build.
use_zig() {
    need_tools 'ziglang~=0.17.0' 'cargo-zigbuild~=0.24.0'
    printf '#!/bin/sh\nexec cargo-zigbuild zig cc -- -target %s -fno-sanitize=all %s "$@"\n' "$2" "${3:-}" > "$cross/$2-cc"
    printf '#!/bin/sh\nexec cargo-zigbuild zig ar -- "$@"\n' > "$cross/zig-ar"
    chmod +x "$cross/$2-cc" "$cross/zig-ar"
    use_compiler "$1" "$cross/$2-cc" "$cross/zig-ar"
}
