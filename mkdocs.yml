site_name: onehop
use_directory_urls: false # so that site/ opens from the disk, without a server
theme:
  name: readthedocs
  highlightjs: false # which it would fetch from the network
hooks:
  - docs/front_page.py
exclude_docs: |
  front_page.py
  __pycache__/
markdown_extensions:
  - toc:
      permalink: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - index.md
  - Tutorials:
      - tutorials/1-design-a-hall.md
      - tutorials/2-track-your-own-log.md
      - tutorials/3-follow-people-live.md
      - tutorials/4-write-a-protocol.md
      - tutorials/5-run-on-a-cluster.md
  - Kinds of network:
      - corridor.md
      - field.md
      - field-logs.md
      - binary.md
      - motion.md
      - pursuit.md
  - Guides:
      - inputs.md
      - sites.md
      - design.md
      - live.md
      - results.md
      - report.md
      - radio.md
      - battery.md
      - faults.md
      - own-protocol.md
      - cluster.md
      - recovery.md
  - Reference:
      - glossary.md
      - scenario-keys.md
      - api.md
  - Evidence:
      - papers.md
      - benchmarks.md
      - benchmarks/corridor.md
      - benchmarks/field.md
      - benchmarks/binary.md
      - benchmarks/motion.md
      - benchmarks/walls.md
      - benchmarks/pursuit.md
      - benchmarks/central.md
      - benchmarks/radio.md
      - benchmarks/faults.md
      - benchmarks/scale.md
      - benchmarks/cluster.md
      - benchmarks/live.md
      - benchmarks/walls.md
      - benchmarks/design.md
  - Inside:
      - architecture.md
      - contributing.md
