#!/usr/bin/env bash
# Installs the command from the last commit as a git URL, and from the packages that `cargo package`
# builds. Each installed command must then run a formula over a CSV file outside the checkout. Then a
# new project adds the crate by the git URL, and runs the README's example.
#
# Options go on to `cargo install`: --debug is quicker. Set CARGO_TARGET_DIR to keep the build.
set -euo pipefail

root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$scratch/target}
cd "$scratch"

check() {
    local numlift=$scratch/$1/bin/numlift
    printf 'x,y\n3,4\n5,12\n' >sides.csv
    "$numlift" run 'r = abs(cmplx(x, y)) * exp(sin(0*x))' sides.csv --keep -o "$1.csv"
    diff "$1.csv" <(printf 'x,y,r\n3,4,5\n5,12,13\n')
    "$numlift" plot 'sin(x)' --range x=0:6:50 -o "$1.png"
    test -s "$1.png"
    echo "installed from $1: ok"
}

git clone --quiet "$root" clone
cargo install --locked --git "file://$scratch/clone" --root git "$@" numlift-cli
check git

(cd clone && cargo package --no-verify -p numlift -p numlift-cli)
version=$(cd clone && cargo pkgid -p numlift | sed 's/.*[#@]//')
for package in numlift numlift-cli; do
    tar -xzf "$CARGO_TARGET_DIR/package/$package-$version.crate"
done
# The library's package stands in for its published copy.
cargo install --path "numlift-cli-$version" --root packages "$@" \
    --config "patch.crates-io.numlift.path='$scratch/numlift-$version'"
check packages

cargo new --quiet project
awk '/^```/ { inside = $0 == "```rust"; next } inside' clone/README.md >project/src/main.rs
(cd project && cargo add --quiet --git "file://$scratch/clone" numlift && cargo run --quiet)
echo "added as a crate: ok"
