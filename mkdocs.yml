site_name: AoI Testbed
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/
theme:
  font: false
  features: [content.code.copy, navigation.sections]
plugins: [search]
markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true}
nav:
  - index.md
  - Study: [tutorial.md, load.md, compare.md, learning.md, python.md, paper.md]
  - Your own floor: [cameras.md, detectors.md, tracks.md, real-time.md, compose.md]
  - Reference: [model.md, scenario.md, cli.md, run-folder.md, reference.md, wire-protocol.md, benchmarks.md, upgrading.md, glossary.md]
  - Develop: [contributing.md, architecture.md]
