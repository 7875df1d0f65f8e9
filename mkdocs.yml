# The manual as a site. `make docs` builds it into build/site.
site_name: rllib-m4mr
site_description: Distributed reinforcement learning for multicast routing, on Ray RLlib and Ryu
site_dir: build/site
strict: true
use_directory_urls: false  # So that the pages also open straight from the disk.

theme:
  name: material
  font: false  # The theme's fonts would be loaded from the network.
  features: [content.code.copy, navigation.footer, navigation.sections]

hooks: [docs/site_hooks.py]
exclude_docs: |
  *.py
  __pycache__/
not_in_nav: /repository/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/stage]  # `make stage` links the source there as it is imported.
          options:
            docstring_section_style: list
            extensions: [docs/docstring_examples.py]
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            show_symbol_type_heading: true

extra_css: [site.css]

nav:
  - Home: index.md
  - Start:
      - Tutorial: tutorial.md
      - Installing: installing.md
      - Glossary: glossary.md
  - Train:
      - Training: training.md
      - Learning from rewards: learning.md
      - Other algorithms: algorithms.md
      - Sweeps: sweeps.md
      - Clusters: clusters.md
      - The packaged policy: policy.md
      - Your own network: your-network.md
      - Your own code: extending.md
      - Your own objective: objectives.md
  - Route and compare:
      - Routers: routers.md
      - Evaluation: evaluation.md
      - Benchmarks: benchmark.md
      - Streams over time: delivery.md
      - Your own monitoring logs: logs.md
      - Your own router for streams: stream-routers.md
  - Deploy:
      - The controller: controller.md
      - Hosts, VLANs and routers: hosts.md
      - Operating it: operating.md
      - Its REST API: controller-api.md
      - Guarantees: guarantees.md
      - Simulating faults: fault-simulation.md
      - Your own Mininet: mininet.md
      - The lab: lab.md
  - Reference:
      - Python by example: python.md
      - API reference: api.md
      - Formats: formats.md
      - The method: method.md
      - Benchmark results: benchmark-results.md
      - Other measurements: results.md
      - The paper's study: paper-study.md
  - Develop:
      - Architecture: architecture.md
      - Contributing: contributing.md
