# The files are kept as artifacts of the run. Nothing is uploaded to a package index.
name: Release files

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  source:
    runs-on: ubuntu-latest
    timeout-minutes: 10
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - run: python -m pip install build twine
      - run: python -m build --sdist
      - run: python -m twine check --strict dist/*
      - name: Require the tag to be the package's version
        run: test -f "dist/pivotcut-${GITHUB_REF_NAME#v}.tar.gz"
      - uses: actions/upload-artifact@v4
        with:
          name: source
          path: dist/*.tar.gz

  wheel:
    needs: source
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, ubuntu-24.04-arm, macos-latest, macos-15-intel, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - uses: actions/download-artifact@v5
        with:
          name: source
      - run: python -m pip wheel --no-deps --wheel-dir dist pivotcut-*.tar.gz
      - name: Solve an example from the wheel, without Numba
        run: |
          python -m pip install dist/*.whl
          python -m pip uninstall --yes numba
          tar -xzf pivotcut-*.tar.gz
          pivotcut solve pivotcut-*/examples/camera.max
      - uses: actions/upload-artifact@v4
        with:
          name: wheel-${{ matrix.os }}
          path: dist/*.whl
