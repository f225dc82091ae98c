# From a clone: pip install ".[docs]" && mkdocs serve
site_name: crformula
site_description: Capture-recapture models from R-style formulas, in the style of statsmodels

theme:
  name: material
  font: false  # The site asks nothing of the network.
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    primary: blue grey
    accent: deep orange

hooks: [docs/tools/site_hooks.py]
watch: [README.md, crformula]
extra_css: [tools/style.css]
exclude_docs: |
  tools/*.py
  __pycache__/

validation:
  absolute_links: warn
  anchors: warn
  unrecognized_links: warn

plugins:
  - search:
      separator: '[\s\-.,()=]+'
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            group_by_category: false
            inherited_members: true
            line_length: 90
            merge_init_into_class: false
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - tables
  - toc:
      permalink: true
      toc_depth: 3
  - pymdownx.arithmatex:
      generic: true
      inline_syntax: [dollar]
      block_syntax: [dollar]
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences:
      custom_fences:
        - name: output
          class: output

# site_hooks.py makes index.md from the README, and the reference from the docstrings.
nav:
  - Home: index.md
  - which-model.md
  - Tutorials:
      - first-analysis.md
      - trapping-log.md
      - Three lists: three-lists.md
      - river.md
  - Data and formulas:
      - data.md
      - formulas.md
      - random-effects.md
      - smooths.md
  - Families:
      - CJS and multi-state: cjs.md
      - closed.md
      - popan.md
      - pradel.md
      - robust.md
      - stopover.md
      - Dead recoveries: deaths.md
      - known-fates.md
      - uncertain-states.md
  - After a fit:
      - selection.md
      - derived.md
      - fit.md
      - intervals.md
      - simulation.md
      - saving.md
  - Reference:
      - reference/data.md
      - reference/models.md
      - reference/results.md
      - reference/selection.md
      - reference/planning.md
      - reference/errors.md
  - Background:
      - rmark.md
      - validation.md
      - studies.md
      - speed.md
      - architecture.md
