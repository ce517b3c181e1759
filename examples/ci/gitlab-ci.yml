# Copy to .gitlab-ci.yml. It expects this project in vendor/pytest-faultseed,
# as a git submodule or a copy. docs/gate.md there explains the gates.
variables:
  GIT_DEPTH: "0" # the merge base and the past fixes need it
  GIT_SUBMODULE_STRATEGY: normal
  FAIL_UNDER: "60"
  MAX_REMAINING: "50"

# What the last run of this job and branch learnt, even if it failed. It can only save time.
.hints: &hints
  key: faultseed-hints-$CI_JOB_NAME_SLUG-$CI_COMMIT_REF_SLUG
  paths: [.faultseed/cache]
  when: always

.faultseed:
  image: python:3.13
  before_script:
    - pip install -e . ./vendor/pytest-faultseed # your project, and what its tests need
    - mkdir -p .faultseed/cache ~/.cache && ln -sfn "$PWD/.faultseed/cache" ~/.cache/faultseed
  cache: [*hints]
  artifacts:
    when: always
    paths: [faultseed.html]

# Did it weaken the tests, and is its new code tested?
faultseed-change:
  extends: .faultseed
  rules:
    - if: $CI_PIPELINE_SOURCE == "merge_request_event"
  # The run of the very commit that the change builds on, or else the default branch's newest.
  # Only a merged-results pipeline has the target's SHA, and there the diff's base is too old.
  cache:
    - key: faultseed-$CI_MERGE_REQUEST_TARGET_BRANCH_SHA
      fallback_keys:
        - faultseed-$CI_MERGE_REQUEST_DIFF_BASE_SHA
        - faultseed-newest
      paths: [.faultseed/baseline.json]
      policy: pull
      unprotect: true
    - *hints
  script:
    - |
      baseline=.faultseed/baseline.json
      if [ ! -f "$baseline" ]; then
        echo "There is no baseline yet, so weakened tests go unnoticed. The default branch's next run writes one."
        baseline=off
      fi
      pytest --ignore=vendor/pytest-faultseed --faultseed=100 \
        --faultseed-diff="${CI_MERGE_REQUEST_TARGET_BRANCH_SHA:-$CI_MERGE_REQUEST_DIFF_BASE_SHA}" \
        --faultseed-baseline="$baseline" --faultseed-fail-under="$FAIL_UNDER" --faultseed-max-remaining=off \
        --faultseed-report=html:faultseed.html --junitxml=junit.xml
  artifacts:
    expose_as: faultseed report
    reports:
      junit: junit.xml

# A run that detects nothing is of no use as a baseline, so it fails and is not kept.
faultseed-baseline:
  extends: .faultseed
  rules:
    - if: $CI_COMMIT_BRANCH == $CI_DEFAULT_BRANCH
  cache:
    - key: faultseed-$CI_COMMIT_SHA
      paths: [.faultseed/baseline.json]
      policy: push
      unprotect: true # or merge requests could not read it
    - key: faultseed-newest
      paths: [.faultseed/baseline.json]
      policy: push
      unprotect: true
    - *hints
  script:
    - >-
      pytest --ignore=vendor/pytest-faultseed --faultseed=100 --faultseed-fail-under=1 --faultseed-max-remaining=off
      --faultseed-report=json:.faultseed/baseline.json --faultseed-report=html:faultseed.html

# Is it fit to release?
faultseed-release:
  extends: .faultseed
  rules:
    - if: $CI_COMMIT_TAG
  script:
    - >-
      pytest --ignore=vendor/pytest-faultseed --faultseed=auto --faultseed-max-remaining="$MAX_REMAINING"
      --faultseed-fail-under=off --faultseed-report=html:faultseed.html
