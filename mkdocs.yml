site_name: xcpd
theme:
  name: readthedocs
  highlightjs: false
use_directory_urls: false
validation:
  anchors: warn
  omitted_files: warn
nav:
  - Start: index.md
  - Gait tutorial: tutorial.md
  - Reading recordings: recordings.md
  - How to: how-to.md
  - Clocks, gaps and failing sensors: time.md
  - Cycles and small changes: season.md
  - Arrays, tables and trees: containers.md
  - Command line: command.md
  - Methods: methods.md
  - Your own methods: extending.md
  - The default penalty: default.md
  - Accuracy: accuracy.md
  - Features: features.md
  - Large archives and clusters: clusters.md
  - Coming from ruptures: ruptures.md
  - Results and storage: storage.md
  - Speed: speed.md
  - Upgrading: upgrading.md
  - The exact search: search.md
  - Architecture: architecture.md
  - Reference: api.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options:
              warn_unknown_params: false
              warn_missing_types: false
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            heading_level: 3
