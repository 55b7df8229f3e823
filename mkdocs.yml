site_name: Tangentia
site_description: From a huge, delayed or measured linear system to a sampled controller
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2
hooks: [docs/run_tutorials.py]
exclude_docs: |
  *.py
  __pycache__/
extra_css: [manual.css]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - tables
  - toc: { permalink: true }
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src, plugins]
          options:
            show_root_heading: true
            show_source: false
            group_by_category: false
            heading_level: 3
            docstring_options: { returns_multiple_items: false }
            merge_init_into_class: true
            filters: ["!^_"]
nav:
  - Start:
      - index.md
      - methods.md
      - reports.md
      - python-control.md
      - pymor.md
      - matlab.md
      - upgrading.md
  - Tutorials:
      - Time records to a servo in C: tutorials/measured-data.md
      - Finite elements to a small model: tutorials/finite-elements.md
      - A plant to a sampled law in C: tutorials/sampled-law.md
      - Aerodynamic tables to a gust law: tutorials/aerodynamic-tables.md
      - Responses at a few speeds to a scheduled law: tutorials/scheduled-law.md
  - Guide:
      - systems.md
      - realisation.md
      - measurements.md
      - networks.md
      - models.md
      - weights.md
      - sparse.md
      - synthesis.md
      - discretisation.md
      - simulation.md
      - parameters.md
      - robustness.md
      - gust.md
      - gust-loads.md
      - gust-clearance.md
      - preview.md
      - aeroelastic.md
      - pipelines.md
      - formats.md
      - c-export.md
      - command-line.md
  - Measured:
      - figures/index.md
      - figures/trust.md
      - figures/speed.md
      - figures/accuracy.md
      - figures/passivity.md
      - figures/reduction.md
      - figures/structures.md
      - figures/synthesis.md
      - figures/servo.md
      - figures/discretisation.md
      - figures/parametric.md
      - figures/robustness.md
      - figures/gust.md
      - figures/aeroelastic.md
  - Extend:
      - plugins.md
      - architecture.md
      - api.md
