name: test
on: [push, pull_request]
permissions:
  contents: read
jobs:
  test:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: make test
  figures:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: make figures
      - uses: actions/upload-artifact@v4
        with:
          name: figure-1-and-table-1
          if-no-files-found: error
          path: |
            results/quick/figure1.*
            results/quick/table1.*
            results/quick/*.ipynb
