site_name: jaxtsad
site_description: Anomaly detection for multivariate time series with diffusion models, compiled by JAX
strict: true
use_directory_urls: false # So that the site also opens from a folder.
exclude_docs: "*.py"
validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
hooks: [docs/hooks.py]
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., kernels]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            members_order: source
            docstring_section_style: list
            docstring_options: { warnings: false }
nav:
  - Home: index.md
  - tutorial.md
  - Guides: [data.md, scale.md, service.md, benchmarking.md, production.md, integration.md, adding-a-method.md, upgrading.md]
  - Reference: [python.md, cli.md, configuration.md, events.md, report.md, metrics.md, datasets.md, kernels.md, architecture.md]
  - Methods and results:
      - methods.md
      - onestep.md
      - accuracy.md
      - performance.md
      - The papers:
          - methods/verdicts.md
          - methods/d3r.md
          - methods/imdiffusion.md
          - methods/ddmt.md
          - methods/deanomaly.md
          - methods/diffusion_ae.md
          - methods/samplers.md
          - methods/importing.md
          - methods/results.md
      - credits.md
