site_name: cs-imaging
theme: readthedocs
nav:
  - First steps: index.md
  - MRI: mri.md
  - Damaged scans: corrections.md
  - EPI, Pulseq and off-resonance: sequences.md
  - Axes and trajectories: axes.md
  - Series: series.md
  - Maps and denoising: mapping.md
  - The viewer: viewer.md
  - Trusting a result: trust.md
  - Cameras: cameras.md
  - Regression: regression.md
  - Choosing a method: methods.md
  - The default method: default.md
  - Comparing methods: comparing.md
  - Your own parts: extending.md
  - PyTorch and GPUs: pytorch.md
  - Coming from BART or SigPy: bart-sigpy.md
  - Formats and limits: formats.md
  - Clusters: clusters.md
  - Benchmarks: benchmarks.md
  - The four papers: papers.md
  - Architecture: architecture.md
  - Reference: reference.md
markdown_extensions: [tables, fenced_code]
validation:
  anchors: warn
  nav:
    not_found: info
