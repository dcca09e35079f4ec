site_name: opspread
site_description: Measure how a quantum operator spreads along a spin chain
exclude_docs: |
  /site/*.py
  __pycache__/
  *.nc

# The pages that are not in docs/ come from the hooks.
nav:
  - Home: index.md
  - Start:
      - Recipes: recipes.md
      - Conventions: conventions.md
      - Glossary: glossary.md
      - Notebooks:
          - The protocol: notebooks/1_protocol.md
          - Localisation: notebooks/2_localisation.md
          - A noisy device: notebooks/3_hardware.md
  - Guide:
      - Experiments: experiments.md
      - Solvers: solvers.md
      - Typicality: typicality.md
      - The echo: echo.md
      - Mitigation: mitigation.md
      - Rehearsal: rehearsal.md
      - Lattices: lattices.md
      - IBM hardware: hardware.md
      - The whole chip: chip.md
      - Sweeps: sweeps.md
      - Analysis and figures: figures.md
      - Input and limits: input.md
  - Reference:
      - Overview: reference.md
      - File formats: formats.md
  - Results:
      - The paper: paper.md
      - Benchmarks: benchmarks.md
  - Development:
      - Contributing: contributing.md
      - Architecture: architecture.md

hooks:
  - docs/site/pages.py
  - docs/site/reference_pages.py
  - docs/site/formulas.py
  - docs/site/offline_search.py

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # Web fonts would need the network.
  icon:
    logo: material/chart-bell-curve-cumulative
  palette:
    primary: blue grey
    accent: deep orange
  features:
    - content.code.copy
    - navigation.footer
    - navigation.tabs
    - search.highlight
    - toc.integrate # This leaves room for long lines of code.
extra_css:
  - site/style.css

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [dataclasses, docs/site/signatures.py] # The second needs the signatures that the first makes.
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
            docstring_section_style: list
            heading_level: 1
            line_length: 80
            merge_init_into_class: true
            separate_signature: true
            show_if_no_docstring: false
            show_overloads: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

markdown_extensions:
  - admonition # Griffe makes one of a section such as "Note:".
  - def_list
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences
  - toc:
      permalink: true
