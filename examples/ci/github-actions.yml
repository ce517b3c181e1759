# Copy to .github/workflows/faultseed.yml. It expects this project in vendor/pytest-faultseed,
# as a git submodule or a copy. docs/gate.md there explains the gates and the action's inputs.
name: faultseed

on:
  pull_request: # did it weaken the tests, and is its new code tested?
  push:
    branches: [main] # writes the baseline
    tags: ["v*"] # is it fit to release?
  schedule:
    - cron: "17 3 * * 1,4" # GitHub drops a baseline that is unused for a week

permissions:
  contents: read

jobs:
  faultseed:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v7
        with:
          fetch-depth: 0 # the merge base and the past fixes need it
          submodules: true
      - uses: actions/setup-python@v7
        with:
          python-version: "3.13"
      - run: pip install -e . # your project, and what its tests need
      - uses: ./vendor/pytest-faultseed/examples/ci/action
        with:
          fail-under: 60
          max-remaining: 50
