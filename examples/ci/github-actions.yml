# Copy to .github/workflows/faultseed.yml. It expects this project in vendor/pytest-faultseed,
# as a git submodule or a copy; change the two install lines to suit yours.
name: faultseed

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

env:
  MAX_REMAINING: "50" # on main; see docs/gate.md
  FAIL_OVER: "20" # on a change

jobs:
  pull-request:
    if: github.event_name == 'pull_request'
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # the merge base and the past fixes need it
          submodules: true
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: pip install -e . ./vendor/pytest-faultseed
      # A branch sees its own newest ledger, or else that of main.
      - uses: actions/cache/restore@v4
        with:
          path: .faultseed/ledger.jsonl
          key: faultseed-ledger-${{ github.run_id }}-${{ github.run_attempt }}
          restore-keys: faultseed-ledger-
      - name: Seed the changed lines
        run: >-
          pytest --faultseed=50 --faultseed-diff="origin/$GITHUB_BASE_REF" --faultseed-record
          --faultseed-fail-over="$FAIL_OVER" --faultseed-report=github --faultseed-report=markdown-append
      # Red runs are the ones that find real faults, so the ledger is saved whatever happened.
      - uses: actions/cache/save@v4
        if: always() && hashFiles('.faultseed/ledger.jsonl') != ''
        with:
          path: .faultseed/ledger.jsonl
          key: faultseed-ledger-${{ github.run_id }}-${{ github.run_attempt }}

  shard:
    if: github.event_name == 'push'
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        shard: [1, 2]
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0
          submodules: true
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: pip install -e . ./vendor/pytest-faultseed
      - uses: actions/cache/restore@v4
        with:
          path: .faultseed/ledger.jsonl
          key: faultseed-ledger-${{ github.run_id }}-${{ github.run_attempt }}
          restore-keys: faultseed-ledger-
      - name: Run one shard
        env:
          SHARD: ${{ matrix.shard }}
        run: >-
          pytest --faultseed=200 --faultseed-shard="$SHARD/2" --faultseed-record
          --faultseed-report="json:shard-$SHARD.json"
      - uses: actions/cache/save@v4
        if: always() && matrix.shard == 1 && hashFiles('.faultseed/ledger.jsonl') != ''
        with:
          path: .faultseed/ledger.jsonl
          key: faultseed-ledger-${{ github.run_id }}-${{ github.run_attempt }}
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: shard-${{ matrix.shard }}
          path: shard-*.json

  gate:
    needs: shard
    if: ${{ !cancelled() && github.event_name == 'push' }}
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
        with:
          submodules: true
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: pip install ./vendor/pytest-faultseed
      - uses: actions/download-artifact@v4
        with:
          pattern: shard-*
          merge-multiple: true
      - name: Merge the shards and decide
        run: >-
          faultseed merge shard-*.json -o run.json --max-remaining="$MAX_REMAINING"
          --report=html:faultseed.html --report=markdown-append
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: faultseed-report
          path: |
            run.json
            faultseed.html
