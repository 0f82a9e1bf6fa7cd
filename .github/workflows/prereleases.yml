# The compiler uses interfaces that Numba may change. A failure here says that its cap cannot simply be raised.
name: Numba's pre-releases

on:
  schedule:
    - cron: "17 4 * * 1"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  prereleases:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.14"
      - name: Make the environment, without compiling anything
        run: scripts/benchmark --help
      - name: Install the newest Numba and llvmlite, past their caps
        run: |
          .venv-dev/bin/python -m pip install --pre --upgrade numba llvmlite
          .venv-dev/bin/python -m pip show numba llvmlite numpy
      - run: scripts/check
