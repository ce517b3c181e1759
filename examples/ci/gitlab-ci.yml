# Copy to .gitlab-ci.yml. It expects this project in vendor/pytest-faultseed,
# as a git submodule or a copy; change the install line to suit yours.
stages: [test, gate]

variables:
  GIT_DEPTH: "0" # the merge base and the past fixes need it
  GIT_SUBMODULE_STRATEGY: normal
  MAX_REMAINING: "50" # on main; see docs/gate.md
  FAIL_OVER: "20" # on a change

default:
  image: python:3.12
  before_script:
    - pip install -e . ./vendor/pytest-faultseed

.with-ledger:
  cache:
    key: faultseed-ledger-$CI_COMMIT_REF_SLUG
    # A merge request sees main's ledger only if "Use separate caches for protected branches" is off.
    fallback_keys: [faultseed-ledger-$CI_DEFAULT_BRANCH]
    paths: [.faultseed/ledger.jsonl]
    when: always # red runs are the ones that find real faults

merge-request:
  extends: .with-ledger
  stage: test
  rules:
    - if: $CI_PIPELINE_SOURCE == "merge_request_event"
  script:
    - >-
      pytest --faultseed=50 --faultseed-diff="$CI_MERGE_REQUEST_DIFF_BASE_SHA" --faultseed-record
      --faultseed-fail-over="$FAIL_OVER" --faultseed-report=html:faultseed.html --junitxml=junit.xml
  artifacts:
    when: always
    expose_as: faultseed report
    paths: [faultseed.html]
    reports:
      junit: junit.xml

shard:
  extends: .with-ledger
  stage: test
  parallel: 2
  rules:
    - if: $CI_COMMIT_BRANCH == $CI_DEFAULT_BRANCH
  script:
    - >-
      pytest --faultseed=200 --faultseed-shard="$CI_NODE_INDEX/$CI_NODE_TOTAL" --faultseed-record
      --faultseed-report="json:shard-$CI_NODE_INDEX.json"
  artifacts:
    when: always
    paths: [shard-*.json]

gate:
  stage: gate
  rules:
    - if: $CI_COMMIT_BRANCH == $CI_DEFAULT_BRANCH
      when: always
  script:
    - faultseed merge shard-*.json -o run.json --max-remaining="$MAX_REMAINING" --report=html:faultseed.html
  artifacts:
    when: always
    paths: [run.json, faultseed.html]
