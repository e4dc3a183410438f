# Builds the wheels and the archives, and tests them and the sources on each real system. It publishes nothing.
name: Systems

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

defaults:
  run:
    shell: bash

env:
  RUSTUP_TOOLCHAIN: "1.95"

jobs:
  build:
    runs-on: ubuntu-24.04
    strategy:
      fail-fast: false
      matrix:
        part: [source, linux-x86_64, linux-aarch64, windows-x86_64, macos-arm64]
    steps:
      - uses: actions/checkout@v5
      - run: rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal
      - run: scripts/dist.sh ${{ matrix.part }}
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.part }}
          path: dist/
          if-no-files-found: error

  rust:
    runs-on: ${{ matrix.runner }}
    strategy:
      fail-fast: false
      matrix:
        runner: [ubuntu-24.04, ubuntu-24.04-arm, windows-2025]
        include:
          # This test needs terabytes to be refused, and macOS may promise them.
          - runner: macos-15
            options: --skip no_size_of_an_array_wraps_round
    steps:
      - uses: actions/checkout@v5
      - run: rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal
      - run: >-
          cargo test --locked --workspace --exclude numlift-python --features ndarray --no-fail-fast
          -- ${{ matrix.options }}

  packages:
    needs: build
    runs-on: ${{ matrix.system.runner }}
    strategy:
      fail-fast: false
      matrix:
        python: ["3.10", "3.14"]
        system:
          - { part: linux-x86_64, runner: ubuntu-24.04 }
          - { part: linux-aarch64, runner: ubuntu-24.04-arm }
          - { part: windows-x86_64, runner: windows-2025 }
          - { part: macos-arm64, runner: macos-15 }
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - uses: actions/download-artifact@v5
        with:
          name: ${{ matrix.system.part }}
          path: dist
      - name: Unpack the archives
        working-directory: dist
        run: |
          for archive in numlift-*-${{ matrix.system.part }}.*; do
            python -c 'import shutil, sys; shutil.unpack_archive(sys.argv[1])' "$archive"
          done
          mv numlift-c-*/ c
          mv numlift-*/ command
      - name: The command
        run: test "$(dist/command/numlift eval 'hypot(3, 4)')" = 5
      - name: The C example
        run: |
          gcc bindings/c/examples/springs.c -Idist/c/include -Ldist/c/lib -lnumlift -lm -Wl,-rpath,"$PWD/dist/c/lib" -o springs
          PATH="$PWD/dist/c/bin:$PATH" ./springs
      - name: The wheel
        run: |
          python -m pip install --no-index --no-deps --find-links dist numlift
          python -m pip install 'numlift[test]'
          NUMLIFT=$(python -c 'import shutil; print(shutil.which("numlift", path="dist/command"))')
          export NUMLIFT
          python -m pytest -rs bindings/python

  source:
    needs: build
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - uses: actions/download-artifact@v5
        with:
          name: source
      - run: rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal
      - run: python -m pip install numlift-*.tar.gz
      - run: python -c 'import numlift; assert numlift.evaluate("hypot(3, 4)") == 5'
