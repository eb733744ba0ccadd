format: jb-book
root: book/index
parts:
  - caption: The paper
    numbered: 1
    chapters:
      - file: book/reproduced
      - file: notebooks/system_model
      - file: book/paper
      - file: book/explorer
      - file: notebooks/diversity
      - file: notebooks/exact_diversity
      - file: notebooks/papr
      - file: book/claims
  - caption: Towards a real link
    numbered: 1
    chapters:
      - file: notebooks/lmmse
      - file: notebooks/physical
      - file: notebooks/coded
      - file: notebooks/pilots
      - file: notebooks/interference
      - file: book/when
  - caption: Manual
    chapters:
      - file: book/links
      - file: book/library
      - file: book/own
      - file: book/modem
      - file: book/rerunning
      - file: notebooks/choosing
      - file: book/limits
      - file: book/speed
      - file: book/api
      - file: book/versions
      - file: book/references
