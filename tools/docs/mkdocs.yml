# tools/docs/build_site.py copies this beside the pages.
site_name: Weft
use_directory_urls: false
theme:
  name: material
  font: false
extra_css: [site.css]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc: {permalink: true}
nav:
  - Overview: index.md
  - Learn: [tutorial.md, recipes.md, examples.md, glossary.md, from-go.md, from-flink.md]
  - Fibres: [model.md, failures.md, waiting.md, debugging.md]
  - Streams of values: [chips.md, circuits.md, flows.md, time.md, joins.md, logs.md, formats.md, checkpoints.md, upgrades.md, connectors.md, nats.md]
  - In a server: [embedding.md, streams.md, interop.md, plugins.md]
  - Text: [grammars.md, parsing.md, tool.md]
  - Other kinds of routine: [continuations.md, stackful.md]
  - Using it: [dependency.md, toolchains.md, limits.md, performance.md, CHANGELOG.md]
  - Inside: [scheduler.md, collector.md, checkpoint-format.md, development.md]
  - Reference: reference/files.html
