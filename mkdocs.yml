# scripts/build_site.py gathers `pages` and `source`, and builds this.
site_name: pivotcut
docs_dir: pages
theme: readthedocs
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [source]
          options:
            docstring_style: numpy
            docstring_options: { warnings: false }
            heading_level: 3
            show_root_heading: true
            show_source: false
            members_order: source
nav:
  - README.md
  - Manual:
      - docs/usage.md
      - docs/images.md
      - docs/blocks.md
      - docs/beyond-submodular.md
      - docs/sweeps-and-graphs.md
      - docs/pymaxflow.md
      - docs/gco.md
      - docs/opencv.md
      - docs/long-runs.md
      - docs/batches.md
      - docs/systems.md
      - docs/waterloo.md
      - examples/README.md
  - Reference:
      - docs/reference.md
      - docs/formats.md
  - Inside:
      - docs/method.md
      - docs/thesis.md
      - docs/performance.md
      - docs/development.md
      - docs/compiler.md
