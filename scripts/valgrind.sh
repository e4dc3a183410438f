#!/bin/sh
# Runs the runtime's tests and the C programs under Valgrind. It hides AVX-512, so this covers the
# scalar, simd128 and AVX2 kernels.
set -eu
cd "$(dirname "$0")/.."

valgrind="valgrind --quiet --error-exitcode=1 --fair-sched=yes --leak-check=full --errors-for-leak-kinds=definite --show-possibly-lost=no"

NUMLIFT_SEEDS=0..6 cargo test --locked --workspace --exclude numlift-python --features ndarray --test engine \
    --config "target.'cfg(all())'.runner='$valgrind'" -- \
    random_programs:: single_calls:: host:: no_kernel_touches switched_off in_place stand_inside
RUNNER=$valgrind bindings/c/test.sh
