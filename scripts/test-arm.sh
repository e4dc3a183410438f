#!/bin/sh
# Runs the library's tests for AArch64 under QEMU, on Linux for x86-64. It installs the tools that it needs.
# Arguments go to `cargo test`, and --quick picks the tests that depend most on the processor.
set -eu
cd "$(dirname "$0")/.."
. scripts/cross.sh

triple=aarch64-unknown-linux-gnu
need_packages qemu-user gcc-aarch64-linux-gnu libc6-dev-arm64-cross
need_target $triple
use_compiler $triple aarch64-linux-gnu-gcc aarch64-linux-gnu-ar
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER="qemu-aarch64 -L /usr/aarch64-linux-gnu"
run() { cargo test --locked --target $triple -p numlift "$@"; }

if [ "${1:-}" = --quick ]; then
    run --lib --test special --test released
    NUMLIFT_SEEDS=0..8 run --test engine --test typed -- \
        same_bits:: single_calls:: small_programs_agree random:: lanes:: system:: untaken_arms::
else
    run --tests "$@"
fi
