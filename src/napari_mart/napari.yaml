name: napari-mart
display_name: MART tomography
visibility: public
categories: ["Image Processing", "Simulation", "IO"]
contributions:
  commands:
    - id: napari-mart.panel
      title: Reconstruct from few views
      python_name: napari_mart._gui.panel:Panel
    - id: napari-mart.plots
      title: Plot how the runs converge
      python_name: napari_mart._gui.plots:Plots
    - id: napari-mart.ray_matrix
      title: See the ray matrix, and step through MART
      python_name: napari_mart._gui.ray_matrix:RayMatrix
    - id: napari-mart.benchmark
      title: Compare methods over views and noise
      python_name: napari_mart._gui.benchmark:Benchmark
    - id: napari-mart.read
      title: Open a scan or a saved reconstruction
      python_name: napari_mart._plugin.readers:get_reader
    - id: napari-mart.write
      title: Save a reconstruction
      python_name: napari_mart._plugin.writer:write_layer
    - id: napari-mart.shepp_logan
      title: Shepp-Logan head
      python_name: napari_mart._plugin.samples:shepp_logan
    - id: napari-mart.blobs
      title: Smooth blobs
      python_name: napari_mart._plugin.samples:blobs
    - id: napari-mart.beads
      title: Beads
      python_name: napari_mart._plugin.samples:beads
    - id: napari-mart.holes
      title: Disc with holes
      python_name: napari_mart._plugin.samples:holes
    - id: napari-mart.beam
      title: Filamented beam
      python_name: napari_mart._plugin.samples:beam
    - id: napari-mart.before_and_after
      title: Before and after
      python_name: napari_mart._plugin.samples:before_and_after
    - id: napari-mart.scan
      title: Simulated scan
      python_name: napari_mart._plugin.samples:scan
  widgets:
    - command: napari-mart.panel
      display_name: Reconstruct
    - command: napari-mart.plots
      display_name: Plots
    - command: napari-mart.ray_matrix
      display_name: Ray matrix
    - command: napari-mart.benchmark
      display_name: Benchmark
  menus:
    napari/layers/transform:
      - command: napari-mart.panel
  readers:
    # napari's own reader keeps TIFF and NPY. The panel's Scan… button reads those as scans.
    - command: napari-mart.read
      filename_patterns: [
        "*.h5", "*.hdf5", "*.hdf", "*.nx", "*.nxs", "*.tdf", "*.mat", "*.fits", "*.fit", "*.fts",
        "*.mrc", "*.mrcs", "*.st", "*.ali", "*.preali", "*.rec",
        "*.dm3", "*.dm4", "*.ser", "*.emi", "*.emd", "*.hspy", "*.rpl", "*.unf",
      ]
  writers:
    - command: napari-mart.write
      display_name: Reconstruction
      layer_types: ["image"]
      filename_extensions: [".h5", ".mrc"]
  sample_data:
    - command: napari-mart.shepp_logan
      key: shepp-logan
      display_name: Shepp-Logan head
    - command: napari-mart.blobs
      key: blobs
      display_name: Smooth blobs
    - command: napari-mart.beads
      key: beads
      display_name: Beads
    - command: napari-mart.holes
      key: holes
      display_name: Disc with holes
    - command: napari-mart.beam
      key: beam
      display_name: Filamented beam
    - command: napari-mart.before_and_after
      key: before-and-after
      display_name: Before and after
    - command: napari-mart.scan
      key: scan
      display_name: Simulated scan
