site_name: boundwise
site_description: Inference in hard discrete models, with bounds on how far off the answer can be
use_directory_urls: false
strict: true
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
exclude_docs: |
  *.py
  __pycache__/
hooks:
  - docs/site_pages.py
theme:
  name: readthedocs
  highlightjs: false
extra_css:
  - site.css
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.highlight: {noclasses: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            filters: ["!^_"]
            inherited_members: true
            line_length: 90
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
            docstring_options:
              warnings: false
nav:
  - Start:
      - Overview: index.md
      - install.md
  - Graphical models:
      - models.md
      - logz.md
      - marginals.md
      - most-probable.md
      - counting.md
      - gates.md
      - engine.md
      - recipes.md
      - runs.md
      - clusters.md
  - Processes in time:
      - multistate.md
      - phase-type.md
      - coalescent.md
  - Ensembles:
      - ensemble.md
      - grids.md
  - Reference:
      - guarantees.md
      - formats.md
      - api.md
      - reference.md
      - benchmarks.md
  - Development:
      - contributing.md
      - architecture.md
