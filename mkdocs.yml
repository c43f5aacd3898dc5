# The manual's site. CONTRIBUTING.md says how to build it.
site_name: cascade
site_dir: build/site
use_directory_urls: false  # so that the pages also open straight from the disk
hooks: [tools/manual/hooks.py]
watch: [README.md, CONTRIBUTING.md, recipes]

theme:
  name: material
  font: false  # it would come from another host
  features: [content.code.copy, navigation.footer, navigation.sections]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # Headings get the anchors that they have on GitHub.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [tools/manual/docstrings.py]
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            merge_init_into_class: true
            members_order: source
            filters: ["!^_", "^__call__$"]
            docstring_section_style: list
            # Arguments of one kind share an entry, as in `start, end: ...`.
            docstring_options:
              warn_unknown_params: false
              warn_missing_types: false
              returns_multiple_items: false
              returns_named_value: false

nav:
  - Home: README.md
  - docs/install.md
  - docs/method.md
  - From Kaldi or MFA: docs/from-kaldi-and-mfa.md
  - Tutorials:
      - Align a corpus: docs/tutorials/align.md
      - Train on a new language: docs/tutorials/new-language.md
      - Rescore: docs/tutorials/rescoring.md
  - Aligning and transcribing:
      - docs/alignment.md
      - docs/transcribing.md
      - docs/data.md
      - Transcripts and lexicons: docs/text.md
      - docs/scoring.md
  - Training:
      - docs/recipes.md
      - docs/configuration.md
      - docs/words.md
      - docs/language-models.md
      - docs/networks.md
      - docs/viewer.md
      - docs/scale.md
  - Research:
      - docs/lattices.md
      - docs/features.md
      - docs/criteria.md
      - docs/extending.md
      - docs/encoders.md
      - docs/ctc.md
      - docs/python.md
      - docs/hmms.md
      - docs/scarf.md
      - docs/direct-models.md
  - Recipes and results:
      - recipes/english/README.md
      - recipes/librispeech/README.md
      - recipes/an4/README.md
      - recipes/festvox_ru/README.md
      - recipes/timit/README.md
      - recipes/demo/README.md
      - docs/benchmarks.md
  - Reference:
      - docs/reference/commands.md
      - docs/reference/settings.md
      - docs/reference/python.md
  - For maintainers:
      - CONTRIBUTING.md
      - docs/architecture.md
      - kernels/README.md
