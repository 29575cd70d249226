site_name: cace-pymc
site_description: Complier average causal effects for randomised trials, on PyMC
strict: true
use_directory_urls: false
hooks: [docs/site.py]
exclude_docs: |
  site.py
  __pycache__/
watch: [README.md, models, cace_pymc]

theme:
  name: readthedocs
  highlightjs: false

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warn_unknown_params: false }
            extensions: ["docs/site.py:CompletedDocstrings"]
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            separate_signature: true

nav:
  - Home: index.md
  - Tutorial:
      - tutorial.md
      - notebooks/README.md
  - Guides:
      - Which builder: models/README.md
      - preparing-data.md
      - choosing-a-model.md
      - outcomes.md
      - over-time.md
      - who-benefits.md
      - prior-knowledge.md
      - missing-data.md
      - non-inferiority.md
      - assumptions.md
      - results.md
      - checking.md
      - prediction.md
      - reports.md
      - plans.md
      - saved-fits.md
      - pymc.md
      - sample-size.md
      - studies.md
      - coming-from.md
      - upgrading.md
  - Concepts:
      - cace.md
      - randomisation.md
      - mathematics.md
      - glossary.md
  - Reference:
      - api.md
      - reference.md
      - combinations.md
      - classical.md
      - Model cards:
          - models/dunn_2003/README.md
          - models/long_2010/README.md
          - models/dose/README.md
          - models/head_to_head/README.md
          - models/survivors/README.md
          - models/becque_2015/README.md
          - models/gao_2013/README.md
      - validation.md
      - benchmarks.md
      - architecture.md
