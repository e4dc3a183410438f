#!/bin/sh
# Runs the library's tests for AArch64 under QEMU, on Linux for x86-64. Arguments go to `cargo test`, and
# --quick picks the tests that depend most on the processor.
#
# It needs Debian's qemu-user, gcc-aarch64-linux-gnu and libc6-dev-arm64-cross. Unless rustup has the target,
# it unpacks Debian's Rust in the build folder, where that replaces nothing.
set -eu
cd "$(dirname "$0")/.."

triple=aarch64-unknown-linux-gnu
mkdir -p "${CARGO_TARGET_DIR:-target}/arm"
CARGO_TARGET_DIR=$(cd "${CARGO_TARGET_DIR:-target}/arm" && pwd)
export CARGO_TARGET_DIR

unpack_debians_rust() (
    mkdir -p "$1/lists/partial" "$1/packages"
    cd "$1/packages"
    own="-o Dir::State::Lists=$1/lists -o Dir::Cache=$1 -o APT::Sandbox::User=$(id -un)"
    own="$own -o APT::Architectures::=amd64 -o APT::Architectures::=arm64"
    apt-get $own update --quiet=2
    libraries=$(apt-cache $own depends --recurse --important rustc-web | grep -E '^(libstd-rust-web-[0-9]|libllvm|libz3)[^:]*$')
    apt-get $own download --quiet=2 rustc-web libstd-rust-web-dev libstd-rust-web-dev:arm64 $libraries
    for package in *.deb; do dpkg -x "$package" "$1"; done
    cat > "$1/rustc" <<END
#!/bin/sh
LD_LIBRARY_PATH="$1/usr/lib/x86_64-linux-gnu:$1/usr/lib" exec "$1/usr/bin/rustc" --sysroot "$1/usr" "\$@"
END
    chmod +x "$1/rustc"
)

if [ ! -d "$(rustc --print target-libdir --target $triple)" ]; then
    export RUSTC="$CARGO_TARGET_DIR/rust/rustc"
    [ -x "$RUSTC" ] || unpack_debians_rust "$CARGO_TARGET_DIR/rust"
fi

export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER="qemu-aarch64 -L /usr/aarch64-linux-gnu"
run() { cargo test --locked --target $triple -p numlift "$@"; }

if [ "${1:-}" = --quick ]; then
    run --lib --test special --test released
    NUMLIFT_SEEDS=0..8 run --test engine --test typed -- same_bits:: single_calls:: small_programs_agree random:: lanes::
else
    run --tests "$@"
fi
