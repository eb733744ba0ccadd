format: jb-book
root: book/index
parts:
  - caption: The paper
    numbered: 1
    chapters:
      - file: notebooks/system_model
      - file: book/explorer
      - file: notebooks/diversity
      - file: notebooks/papr
      - file: book/claims
  - caption: Beyond the paper
    numbered: 1
    chapters:
      - file: notebooks/exact_diversity
      - file: notebooks/physical
      - file: notebooks/choosing
      - file: notebooks/lmmse
  - caption: Manual
    chapters:
      - file: book/rerunning
      - file: book/library
      - file: book/own
      - file: book/limits
      - file: book/speed
      - file: book/api
      - file: book/versions
      - file: book/references
