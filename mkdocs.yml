site_name: pytfb
site_description: Targeted Function Balancing for Python
theme:
  name: material
  font: false
  features: [content.code.copy]
nav:
  - index.md
  - tutorial.md
  - studies.md
  - fits.md
  - inputs.md
  - diagnostics.md
  - saving.md
  - baselines.md
  - method.md
  - coverage.md
  - comparison.md
  - migration.md
  - parity.md
  - solvers.md
  - performance.md
  - paper.md
  - upgrading.md
  - architecture.md
  - api.md
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
