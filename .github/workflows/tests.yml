name: Tests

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

jobs:
  # Lint, types and every test, with a sound server and the programs that read the exported files.
  linux:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        python: ["3.14", "3.15"]
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: ${{ matrix.python }}
      - run: scripts/test --all-tools
        env:
          PYTHON: python

  # Tests that need a missing program or a sound server skip themselves.
  windows-and-macos:
    runs-on: ${{ matrix.system }}
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        system: [windows-latest, macos-latest]
        python: ["3.14", "3.15"]
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: ${{ matrix.python }}
          cache: pip
          cache-dependency-path: constraints.txt
      - run: python -m pip install --prefer-binary --constraint constraints.txt --editable ".[test]"
      - run: python -m pytest --quiet -n auto --dist worksteal -m "not loopback"

  # What a new user does: the start script from a fresh clone, and then the menu entry.
  first-run:
    runs-on: ${{ matrix.system }}
    timeout-minutes: 15
    strategy:
      fail-fast: false
      matrix:
        include:
          - { system: windows-latest, start: 'scripts\run.cmd' }
          - { system: macos-latest, start: scripts/run }
          - { system: ubuntu-24.04, start: scripts/run }
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.15"
      - run: ${{ matrix.start }} dtmf encode 123 -o tones.wav
      - run: ${{ matrix.start }} dtmf decode tones.wav
      - run: ${{ matrix.start }} menu add
      - run: ${{ matrix.start }} menu remove

  # Wheels exist for every supported system, and the tests pass with the latest release of each dependency.
  dependencies:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version-file: .python-version
      - run: python -m pip install uv
      - run: python scripts/check_wheels.py
      - name: Install the latest releases
        run: |
          source scripts/setup.sh
          install_system_packages "${window_packages[@]}" gcc libc6-dev sox
          python -m pip install --prefer-binary --editable ".[test]"
      - run: python -m pytest --quiet -n auto --dist worksteal -m "not loopback"
