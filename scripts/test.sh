#!/bin/sh
# Runs the tests of the library, the command and both packages. It needs Rust, Python 3.10 or later,
# a C and a C++ compiler and pkg-config, and installs its Python packages in .venv.
set -eu
cd "$(dirname "$0")/.."

cargo test --locked --workspace --exclude numlift-python --features ndarray

[ -d .venv ] || python3 -m venv .venv
# A debug build checks for overflow, and has Cranelift verify each kernel.
MATURIN_PEP517_ARGS="--profile dev" .venv/bin/pip install --quiet -r scripts/requirements.txt './bindings/python[test]'
NUMLIFT="$(cd "${CARGO_TARGET_DIR:-target}" && pwd)/debug/numlift"
export NUMLIFT
.venv/bin/pytest --quiet -rs bindings/python
.venv/bin/pytest --quiet -rs cli/tests

bindings/c/test.sh
