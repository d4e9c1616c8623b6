name: CI
on: [push, pull_request]
permissions:
  contents: read
jobs:
  test:
    # .ci/run needs root, Debian's packages, micromamba, and the evaluation kit beside the checkout, which is not public.
    runs-on: [self-hosted, linux]
    if: github.event_name == 'push' || github.event.pull_request.head.repo.full_name == github.repository
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # The upgrade test builds the previous release.
      - run: .ci/run
