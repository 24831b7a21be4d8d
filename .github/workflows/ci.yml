name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        command: [test, demo, bundlers]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - uses: actions/cache@v4
        with:
          path: |
            ~/.cache/artemis-build
            ~/.cargo/registry
          key: ${{ matrix.command }}-${{ hashFiles('Cargo.lock') }}
          restore-keys: ${{ matrix.command }}-
      - run: cargo xtask ${{ matrix.command }}
