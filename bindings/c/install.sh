#!/bin/sh
# Builds the C library, and installs it with its header and its pkg-config file.
#
#     install.sh [PREFIX]      the default is /usr/local
#
# PROFILE=dev gives a debug build.
set -eu

case ${1:-} in -*) echo "usage: $0 [PREFIX]" >&2; exit 2 ;; esac
prefix=${1:-/usr/local}
here=$(cd "$(dirname "$0")" && pwd)
manifest=$here/Cargo.toml
log=$(mktemp)
trap 'rm -f "$log"' EXIT

echo "building numlift for $prefix" >&2
cargo rustc --manifest-path "$manifest" --locked --profile "${PROFILE:-library}" --color never \
    --message-format json-render-diagnostics -- --print native-static-libs > "$log" 2>&1 ||
    { grep -v '^{' "$log" >&2; exit 1; }
built() { sed -n "s|.*\"\([^\"]*/libnumlift_c\.$1\)\".*|\1|p" "$log" | tail -n 1; }
[ -n "$(built so)" ] || { echo "$0 installs only on systems whose libraries end in .so" >&2; exit 1; }
version=$(cargo pkgid --manifest-path "$manifest" | sed 's/.*[#@]//')
system_libraries=$(sed -n 's/^note: native-static-libs: //p' "$log" | tail -n 1)

mkdir -p "$prefix/include" "$prefix/lib/pkgconfig"
install -m 644 "$here/include/numlift.h" "$prefix/include/numlift.h"
install -m 644 "$(built a)" "$prefix/lib/libnumlift.a"
install -m 755 "$(built so)" "$prefix/lib/libnumlift.so.1"
ln -sf libnumlift.so.1 "$prefix/lib/libnumlift.so"
sed -e "s|@VERSION@|$version|" -e "s|@SYSTEM_LIBRARIES@|$system_libraries|" "$here/numlift.pc.in" \
    > "$prefix/lib/pkgconfig/numlift.pc"
