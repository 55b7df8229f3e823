site_name: Tangentia
site_description: From a huge, delayed or measured linear system to a sampled controller
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2
hooks: [docs/run_tutorials.py, docs/list_options.py]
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
  - attr_list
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
      - terms.md
      - methods.md
      - reports.md
  - Tutorials:
      - Time records to a servo in C: tutorials/measured-data.md
      - Finite elements to a small model: tutorials/finite-elements.md
      - A plant to a controller in C: tutorials/sampled-law.md
      - A DC-3's gust control law: tutorials/aerodynamic-tables.md
      - A scheduled controller: tutorials/scheduled-law.md
  - Guides to models:
      - systems.md
      - files.md
      - realisation.md
      - measurements.md
      - networks.md
      - models.md
      - weights.md
      - sparse.md
      - parameters.md
  - Guides to controllers:
      - synthesis.md
      - discretisation.md
      - simulation.md
      - robustness.md
      - c-export.md
  - Guides to aircraft:
      - gust.md
      - gust-loads.md
      - gust-clearance.md
      - preview.md
      - aeroelastic.md
  - Guides to your own code:
      - python-control.md
      - pymor.md
      - matlab.md
      - pipelines.md
      - plugins.md
      - goals.md
  - Methods:
      - methods/check.md
      - methods/loewner.md
      - methods/stable-fit.md
      - methods/stabilisers.md
      - methods/passivity.md
      - methods/h2.md
      - methods/balanced.md
      - methods/sparse.md
      - methods/families.md
      - methods/nonsmooth.md
      - methods/discretisers.md
      - methods/loops.md
      - methods/proofs.md
      - methods/gust.md
      - methods/aerodynamics.md
  - Reference:
      - options.md
      - command-line.md
      - formats.md
      - api.md
      - data.md
      - upgrading.md
      - architecture.md
  - Measured figures:
      - figures/index.md
      - figures/trust.md
      - figures/speed.md
      - figures/accuracy.md
      - figures/reduction.md
      - figures/structures.md
      - figures/passivity.md
      - figures/parametric.md
      - figures/synthesis.md
      - figures/servo.md
      - figures/discretisation.md
      - figures/robustness.md
      - figures/gust.md
      - figures/aeroelastic.md
