#!/bin/sh
# Builds the C library, and installs it with its header and its pkg-config file.
#
#     install.sh [PREFIX]      the default is /usr/local
#
# PROFILE=dev gives a debug build, and TARGET is the Rust target of another system.
set -eu

case ${1:-} in -*) echo "usage: $0 [PREFIX]" >&2; exit 2 ;; esac
prefix=${1:-/usr/local}
here=$(cd "$(dirname "$0")" && pwd)
manifest=$here/Cargo.toml
log=$(mktemp)
trap 'rm -f "$log"' EXIT

echo "building numlift for $prefix" >&2
cargo rustc --manifest-path "$manifest" --locked --profile "${PROFILE:-library}" ${TARGET:+--target "$TARGET"} \
    --color never --message-format json-render-diagnostics -- --print native-static-libs > "$log" 2>&1 ||
    { grep -v '^{' "$log" >&2; exit 1; }
version=$(cargo pkgid --manifest-path "$manifest" | sed 's/.*[#@]//')
# A crate brings its own import library for Windows, which others on this list make needless.
system_libraries=$(sed -n 's/ -lwindows\.[0-9.]*//; s/^note: native-static-libs: //p' "$log" | tail -n 1)

# put FILE PLACE [MODE]: installs a file that cargo has built.
put() {
    built=$(sed -n "s|.*\"\([^\"]*/$1\)\".*|\1|p" "$log" | tail -n 1)
    [ -n "$built" ] || { echo "$0 does not know the libraries of this system" >&2; exit 1; }
    mkdir -p "$(dirname "$prefix/$2")"
    install -m "${3:-644}" "$built" "$prefix/$2"
}

put libnumlift_c.a lib/libnumlift.a
case ${TARGET:-$(rustc --print host-tuple)} in
    *-windows-*)
        put numlift_c.dll bin/numlift_c.dll 755
        put libnumlift_c.dll.a lib/libnumlift.dll.a
        ;;
    *-apple-*)
        put libnumlift_c.dylib lib/libnumlift.1.dylib 755
        ln -sf libnumlift.1.dylib "$prefix/lib/libnumlift.dylib"
        ;;
    *)
        put libnumlift_c.so lib/libnumlift.so.1 755
        ln -sf libnumlift.so.1 "$prefix/lib/libnumlift.so"
        ;;
esac
mkdir -p "$prefix/include" "$prefix/lib/pkgconfig"
install -m 644 "$here/include/numlift.h" "$prefix/include/numlift.h"
sed -e "s|@VERSION@|$version|" -e "s|@SYSTEM_LIBRARIES@|$system_libraries|" "$here/numlift.pc.in" \
    > "$prefix/lib/pkgconfig/numlift.pc"
