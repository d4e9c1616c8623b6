name: CI
on: [push, pull_request]
permissions:
  contents: read
jobs:
  test:
    # .ci/run needs root, Debian's packages, and the evaluation kit beside the checkout, which is not public.
    runs-on: [self-hosted, linux]
    if: github.event_name == 'push' || github.event.pull_request.head.repo.full_name == github.repository
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # The upgrade test builds the first release.
      - run: .ci/run
  dependencies:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: EmbarkStudios/cargo-deny-action@v2
        with:
          command: check licenses sources
