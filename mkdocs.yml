site_name: qcalsim
site_dir: out/site
use_directory_urls: false
strict: true
validation: { omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn }
hooks: [tools/site.py]

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

markdown_extensions:
  - md_in_html
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

nav:
  - Home: index.md
  - "For a class: duty cycles": duty-cycles.html
  - tutorial.md
  - Sample report: sample-report.html
  - Guides:
      - guides/logs-to-controller.md
      - guides/key.md
      - guides/routines.md
      - guides/timetables.md
      - guides/sequence.md
      - guides/upgrade.md
      - guides/paper-figure.md
      - guides/learning.md
      - guides/validate-a-model.md
      - guides/replay-a-testbed.md
      - guides/drift.md
      - guides/networks.md
      - guides/sweeps.md
      - guides/replay.md
      - guides/report.md
  - Course:
      - Overview: notebooks/README.md
      - notebooks/1-one-link.md
      - notebooks/2-a-chain.md
      - notebooks/3-sharing-a-budget.md
      - notebooks/4-lining-up.md
      - notebooks/5-log-to-plan.md
      - notebooks/6-your-own-model.md
      - notebooks/7-real-fibre.md
      - notebooks/8-repeaters.md
      - notebooks/9-routines.md
  - Background:
      - background/model.md
      - background/validation.md
      - background/schedules.md
      - background/operations.md
      - background/fibre.md
      - background/fitting.md
      - background/adaptive.md
      - background/tuning.md
      - background/memory.md
      - background/repeaters.md
      - background/paper.md
      - background/paper-results.md
      - background/other-simulators.md
      - background/benchmarks.md
      - architecture.md
  - Reference:
      - reference/glossary.md
      - reference/scenarios.md
      - reference/keys.md
      - reference/commands.md
      - reference/api.md
      - reference/log-files.md
      - reference/network-files.md
      - reference/saved-folders.md
      - reference/corner-cases.md
