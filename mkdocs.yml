site_name: artrecon
site_description: Tomographic reconstruction on a CPU with Kaczmarz (ART) methods
use_directory_urls: false # so that the site also opens from the disk

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

nav:
  - index.md
  - Walk-throughs:
      - walk-throughs/synchrotron.md
      - walk-throughs/laboratory.md
      - walk-throughs/rates.md
  - Reconstructing:
      - command-line.md
      - results.md
      - choosing-a-method.md
      - formats.md
      - corrections.md
      - parts.md
      - geometry.md
      - cone-beam.md
      - volumes.md
  - Methods and rates:
      - methods.md
      - convergence.md
      - performance.md
  - Programming:
      - python.md
      - reference.md
      - architecture.md

validation:
  nav: { omitted_files: warn }
  links: { anchors: warn, unrecognized_links: warn }

markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true }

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
            show_root_full_path: false
            show_root_heading: true
            show_source: false
