site_name: optfish
theme:
  name: mkdocs
  highlightjs: false
markdown_extensions: [tables, fenced_code]
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Start: index.md
  - Tutorial: tutorial.md
  - Guide:
      - Which engine: engines.md
      - Your own model: model-files.md
      - Your own data: your-data.md
      - State-space fits: state-space.md
      - Paths and games: paths.md
      - Policies: policies.md
      - Policies for large models: search.md
      - Collapses, regimes and seasons: events.md
      - Cooperation: cooperation.md
      - Harvest rules: simulation.md
      - From an assessment to advice: advice.md
      - Sweeps: sweeps.md
      - Figures: figures.md
      - Backends: backends.md
  - Models:
      - Sumaila: models/sumaila1997.md
      - Barents Sea: models/barents.md
      - Iceland: models/stefansson1994.md
      - Link and Tol: models/link-tol2006.md
      - Ledger: ledger.md
  - Reference:
      - Numerics: numerics.md
      - File formats: formats.md
      - Limits: limits.md
      - Benchmarks: benchmarks.md
      - API: api.md
      - Architecture: architecture.md
