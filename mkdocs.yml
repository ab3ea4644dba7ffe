site_name: Trueweight
strict: true
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
validation:
  anchors: warn
  omitted_files: warn

nav:
  - index.md
  - Guides:
      - tutorial.md
      - guides/index-fund.md
      - guides/scores.md
      - guides/taxable-accounts.md
      - guides/currencies.md
      - guides/new-cash.md
      - guides/crsp.md
      - guides/fund-returns.md
      - guides/one-over-n.md
  - Reference:
      - study.md
      - strategy-keys.md
      - python.md
      - api.md
      - data.md
      - brokers.md
      - store.md
      - strategies.md
      - scores.md
      - sparse-tracking.md
      - estimation-risk.md
      - scenario-trees.md
      - simulation.md
      - index-weights.md
      - shares-and-currencies.md
      - corporate-actions.md
      - tax.md
      - statistics.md
      - report.md
      - live-signals.md
      - reading-a-signal.md
      - accounts.md
      - book.md
      - holds.md
      - households.md
      - statements.md
      - sweeps.md
      - performance.md
      - upgrading.md
      - architecture.md

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            # The types are in the signatures, and a strategy's parameters are fields that it inherits.
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            docstring_section_style: list
            filters: ["!^_", "!^model_"]
            show_root_heading: true
            show_source: false
