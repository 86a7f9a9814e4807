format: jb-book
root: book/index
parts:
  - caption: Before you start
    chapters:
      - file: book/guide
      - file: book/notation
      - file: book/teachers
  - caption: I. Releasing synthetic data
    numbered: 2
    chapters:
      - file: book/01-why-the-usual-analysis-fails
      - file: book/02-three-mechanisms
  - caption: II. Large samples, any model
    numbered: 2
    chapters:
      - file: book/03-combining-rules
      - file: book/04-wald-tests
      - file: book/05-likelihood-ratio-tests
      - file: book/06-replicating-reiter
  - caption: III. Exact inference
    numbered: 2
    chapters:
      - file: book/07-one-response
      - file: book/08-replicating-kzs
      - file: book/09-several-responses
      - file: book/10-confidence-sets
  - caption: IV. Application
    numbered: 2
    chapters:
      - file: book/11-current-population-survey
      - file: book/12-risk-and-utility
  - caption: V. Beyond the papers
    numbered: 2
    chapters:
      - file: book/13-invariance
      - file: book/14-p-values-without-simulation
      - file: book/15-covariance-structure
      - file: book/16-when-the-model-is-wrong
  - caption: VI. Real surveys
    numbered: 2
    chapters:
      - file: book/17-synthesising-a-whole-survey
      - file: book/18-selected-records-frames-and-designs
      - file: book/19-missing-values
      - file: book/20-judging-a-release
      - file: book/21-a-release-from-start-to-finish
  - caption: Reference
    chapters:
      - file: book/your-own-data
      - file: book/glossary
      - file: book/ledger
      - file: book/wishart
      - file: book/core
      - file: book/api
      - file: book/bibliography
      - file: book/citing
      - file: genindex
