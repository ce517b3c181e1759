name: faultseed
description: >-
  Gates a pull request on lost seeds and on its new code, keeps the baseline on a branch,
  and gates a tag on the remaining real faults.

inputs:
  fail-under:
    description: On a pull request, the least percentage of the seeds in changed lines that tests must detect.
    default: ""
  max-remaining:
    description: On a tag, the highest upper limit on remaining real faults that may pass.
    default: ""
  seeds:
    description: Seeds in a baseline, and at most in a pull request's changed lines.
    default: "100"
  pytest-args:
    description: More arguments for pytest, quoted as in a shell.
    default: ""
  python:
    description: The Python in which the project and its tests' needs are installed.
    default: python
  working-directory:
    description: Where to run pytest.
    default: .
  name:
    description: Tells baselines and reports apart, when a matrix or a monorepo has several.
    default: default

runs:
  using: composite
  steps:
    - name: Find the base
      id: base
      shell: bash
      working-directory: ${{ inputs.working-directory }}
      env:
        TARGET: ${{ github.base_ref || github.event.merge_group.base_ref }}
        NAME: ${{ inputs.name }}
      run: |
        rm -f "$GITHUB_WORKSPACE/.faultseed/baseline.json"
        if [ "$GITHUB_EVENT_NAME" = pull_request_target ]; then
          echo "::error::pull_request_target checks out the base, so there is no change to gate. Use pull_request."
          exit 1
        elif [ -n "$TARGET" ]; then
          branch=${TARGET#refs/heads/}
          if ! said=$(git rev-parse --git-dir 2>&1); then
            said=${said#fatal: }
            echo "::error::git cannot read the checkout: ${said//[$'\n\t']/ }"
            exit 1
          elif ! commit=$(git merge-base "refs/remotes/origin/$branch" HEAD); then
            echo "::error::The base of this change is not in the clone. Give actions/checkout fetch-depth: 0."
            exit 1
          fi
          mode=change
        else
          branch=$GITHUB_REF_NAME commit=$GITHUB_SHA mode=$GITHUB_REF_TYPE
        fi
        # A cache key cannot hold a comma, nor an artifact's name the others. The checksum keeps names apart.
        name=$(printf %s "$NAME" | tr ',/\\":<>|*?\r\n' _)
        if [ "$name" != "$NAME" ]; then
          name=$name-$(printf %s "$NAME" | cksum | cut -d ' ' -f 1)
        fi
        printf '%s\n' "name=$name" "mode=$mode" "branch=${branch//,/:}" "commit=$commit" >>"$GITHUB_OUTPUT"

    # The run of the very commit that the change builds on, or else the newest of its branch.
    - name: Fetch the baseline
      if: steps.base.outputs.mode == 'change'
      uses: actions/cache/restore@v5
      with:
        path: .faultseed/baseline.json
        key: faultseed:${{ steps.base.outputs.name }}:${{ steps.base.outputs.branch }}:${{ steps.base.outputs.commit }}
        restore-keys: |
          faultseed:${{ steps.base.outputs.name }}:${{ steps.base.outputs.branch }}:${{ steps.base.outputs.commit }}:
          faultseed:${{ steps.base.outputs.name }}:${{ steps.base.outputs.branch }}:

    # What the last run of this branch learnt, even if it was cancelled. It can only save time.
    - name: Fetch the hints
      uses: actions/cache/restore@v5
      with:
        path: |
          ~/.cache/faultseed
          ~/AppData/Local/faultseed
        key: faultseed-hints:${{ steps.base.outputs.name }}:${{ github.run_id }}.${{ github.run_attempt }}
        restore-keys: |
          faultseed-hints:${{ steps.base.outputs.name }}:

    - name: Seed
      shell: bash
      working-directory: ${{ inputs.working-directory }}
      env:
        MODE: ${{ steps.base.outputs.mode }}
        BASE: ${{ steps.base.outputs.commit }}
        FAIL_UNDER: ${{ inputs.fail-under }}
        MAX_REMAINING: ${{ inputs.max-remaining }}
        SEEDS: ${{ inputs.seeds }}
        ARGUMENTS: ${{ inputs.pytest-args }}
        PYTHON: ${{ inputs.python }}
      run: |
        plugin=$(cd "$GITHUB_ACTION_PATH/../../.." && pwd)
        if ! "$PYTHON" -c 'import pytest_faultseed' 2>/dev/null; then
          # The constraints keep pip from changing the packages that the project is tested with.
          "$PYTHON" -m pip list --format=freeze >"$RUNNER_TEMP/installed.txt"
          if ! "$PYTHON" -m pip install --quiet -c "$RUNNER_TEMP/installed.txt" "$plugin"; then
            echo "::error::pip could not add the plugin to the installed packages. Install it in an earlier step: see Installing in its docs/troubleshooting.md."
            exit 1
          fi
        fi
        baseline=$GITHUB_WORKSPACE/.faultseed/baseline.json
        case $MODE in
          change)
            set -- --faultseed="$SEEDS" --faultseed-diff="$BASE" --faultseed-max-remaining=off \
              ${FAIL_UNDER:+--faultseed-fail-under="$FAIL_UNDER"} --faultseed-report=github
            if [ -f "$baseline" ]; then
              set -- "$@" --faultseed-baseline="$baseline"
            else
              echo "::warning::The target branch has no baseline yet, so weakened tests go unnoticed. Its next run writes one."
            fi
            ;;
          tag)
            set -- --faultseed=auto --faultseed-fail-under=off ${MAX_REMAINING:+--faultseed-max-remaining="$MAX_REMAINING"}
            ;;
          *)
            # A run that detects nothing is of no use as a baseline.
            set -- --faultseed="$SEEDS" --faultseed-fail-under=1 --faultseed-max-remaining=off \
              --faultseed-report="json:$baseline"
            ;;
        esac
        # With exec, the signal that cancels the job reaches pytest.
        PYTEST_ADDOPTS="${PYTEST_ADDOPTS:-} $ARGUMENTS" exec "$PYTHON" -m pytest --ignore="$plugin" "$@" \
          --faultseed-report=markdown-append --faultseed-report="html:$RUNNER_TEMP/faultseed.html"

    # Each run has a key of its own, so pushes that overlap lose nothing.
    - name: Keep the baseline
      if: steps.base.outputs.mode == 'branch'
      uses: actions/cache/save@v5
      with:
        path: .faultseed/baseline.json
        key: faultseed:${{ steps.base.outputs.name }}:${{ steps.base.outputs.branch }}:${{ steps.base.outputs.commit }}:${{ github.run_id }}.${{ github.run_attempt }}

    - name: Keep the hints
      if: always()
      uses: actions/cache/save@v5
      with:
        path: |
          ~/.cache/faultseed
          ~/AppData/Local/faultseed
        key: faultseed-hints:${{ steps.base.outputs.name }}:${{ github.run_id }}.${{ github.run_attempt }}

    - name: Keep the report
      if: ${{ !cancelled() }}
      uses: actions/upload-artifact@v7
      with:
        name: faultseed-${{ steps.base.outputs.name }}
        path: ${{ runner.temp }}/faultseed.html
        if-no-files-found: ignore
        overwrite: true
