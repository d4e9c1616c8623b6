name: CI
on: [push, pull_request]
permissions:
  contents: read
jobs:
  test:
    # A pull request brings its own workflow, so only a runner that is thrown away afterwards is safe.
    runs-on: ubuntu-latest
    container:
      image: rust:bookworm
      options: --privileged # The tests of a full disk mount a small file system.
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # The upgrade test builds the previous release.
          persist-credentials: false
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - uses: mamba-org/setup-micromamba@v2
      - run: |
          apt-get update && apt-get install --yes python3-venv
          rustup component add clippy rustfmt
          git config --global --add safe.directory "$PWD"
      # The evaluation kit is not public, so the tests that need it are left out here.
      - run: .ci/run --without-kit
