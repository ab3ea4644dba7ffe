site_name: Trueweight
strict: true
use_directory_urls: false
hooks: [docs/hooks.py]
exclude_docs: "*.py*"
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
  - Data:
      - data.md
      - store.md
      - corporate-actions.md
      - index-weights.md
      - shares-and-currencies.md
  - Backtests:
      - study.md
      - simulation.md
      - tax.md
      - report.md
      - statistics.md
      - sweeps.md
  - Strategies:
      - strategies.md
      - strategy-keys.md
      - sparse-tracking.md
      - scores.md
      - estimation-risk.md
      - scenario-trees.md
  - Real accounts:
      - holds.md
      - live-signals.md
      - reading-a-signal.md
      - accounts.md
      - brokers.md
      - book.md
      - households.md
      - statements.md
  - Programs:
      - python.md
      - api.md
      - architecture.md
      - performance.md
  - Look up:
      - glossary.md
      - upgrading.md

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
