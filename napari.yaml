name: napari-oem
display_name: napari-oem
categories: [Image Processing, IO]
contributions:
  commands:
    - id: napari-oem.read
      title: Open fibre-bundle frames
      python_name: napari_oem.plugin.reader:get_reader
    - id: napari-oem.detect_cores
      title: Detect cores
      python_name: napari_oem.plugin.widgets.detect_cores:DetectCores
    - id: napari-oem.deconvolve_mcmc
      title: Deconvolve (MCMC)
      python_name: napari_oem.plugin.widgets.restore:DeconvolveMCMC
    - id: napari-oem.deconvolve_vb
      title: Deconvolve (VB)
      python_name: napari_oem.plugin.widgets.restore:DeconvolveVB
    - id: napari-oem.deconvolve_admm
      title: Deconvolve (ADMM)
      python_name: napari_oem.plugin.widgets.restore:DeconvolveADMM
    - id: napari-oem.interpolate
      title: Interpolate (GP)
      python_name: napari_oem.plugin.widgets.interpolate:Interpolate
    - id: napari-oem.restore
      title: Restore
      python_name: napari_oem.plugin.widgets.restore:Restore
    - id: napari-oem.compare
      title: Compare
      python_name: napari_oem.plugin.widgets.compare:Compare
    - id: napari-oem.batch
      title: Batch
      python_name: napari_oem.plugin.widgets.batch:Batch
    - id: napari-oem.measure_coupling
      title: Measure coupling
      python_name: napari_oem.plugin.widgets.measure_coupling:MeasureCoupling
    - id: napari-oem.smooth
      title: Smooth
      python_name: napari_oem.plugin.widgets.smooth:Smooth
    - id: napari-oem.fuse
      title: Fuse
      python_name: napari_oem.plugin.widgets.fuse:Fuse
    - id: napari-oem.mosaic
      title: Mosaic
      python_name: napari_oem.plugin.widgets.mosaic:Mosaic
    - id: napari-oem.live
      title: Live
      python_name: napari_oem.plugin.widgets.live.widget:Live
    - id: napari-oem.live_simulated
      title: Live (simulated camera)
      python_name: napari_oem.plugin.widgets.live.widget:SimulatedLive
    - id: napari-oem.measure_regions
      title: Measure regions
      python_name: napari_oem.plugin.widgets.regions:MeasureRegions
    - id: napari-oem.find_spots
      title: Find spots
      python_name: napari_oem.plugin.widgets.spots:FindSpots
    - id: napari-oem.write_images
      title: Save pictures and clips
      python_name: napari_oem.plugin.writer:write_images
    - id: napari-oem.write_pictures
      title: Save pictures with their scale
      python_name: napari_oem.plugin.writer:write_images
    - id: napari-oem.write_table
      title: Save cores as a table
      python_name: napari_oem.plugin.writer:write_table
    - id: napari-oem.write_calibration
      title: Save a calibration
      python_name: napari_oem.plugin.writer:write_calibration
    - id: napari-oem.sample_chart
      title: Open the resolution chart
      python_name: napari_oem.plugin.samples:chart
    - id: napari-oem.sample_tissue
      title: Open the lung-like tissue
      python_name: napari_oem.plugin.samples:tissue
    - id: napari-oem.sample_clip
      title: Open the moving clip
      python_name: napari_oem.plugin.samples:clip

  readers:
    - command: napari-oem.read
      accepts_directories: true
      filename_patterns: [
        "*.apng", "*.avi", "*.bin", "*.bmp", "*.btf", "*.csv", "*.czi", "*.h5", "*.hdf",
        "*.hdf5", "*.jpeg", "*.jpg", "*.lif", "*.m1v", "*.m2ts", "*.m2v", "*.m4v", "*.mat",
        "*.mkt", "*.mkv", "*.mov", "*.mp4", "*.mpeg", "*.mpg", "*.mts", "*.nd2", "*.npy",
        "*.npz", "*.oemcal", "*.pgm", "*.png", "*.pnm", "*.ppm", "*.raw", "*.seq", "*.tf8",
        "*.tif", "*.tiff", "*.ts", "*.vob", "*.webm", "*.zarr"
      ]

  writers:
    # With one kind of layer it ranks as napari's own writer does, so the dialog can start on it.
    - command: napari-oem.write_pictures
      display_name: OME-TIFF, with scale and contrast
      layer_types: [image+]
      filename_extensions: [.ome.tif, .ome.tiff]
    - command: napari-oem.write_images
      display_name: OME-TIFF, OME-Zarr or MP4
      # Taking two kinds of layer also ranks this after napari's own writer of plain TIFF.
      layer_types: [image+, points*]
      filename_extensions: [.ome.tif, .ome.tiff, .tif, .tiff, .ome.zarr, .zarr, .mp4]
    - command: napari-oem.write_table
      display_name: table of cores
      layer_types: [points]
      filename_extensions: [.csv]
    - command: napari-oem.write_calibration
      display_name: calibration
      layer_types: [points]
      filename_extensions: [.oemcal]

  widgets:
    - {command: napari-oem.restore, display_name: Restore}
    - {command: napari-oem.compare, display_name: Compare}
    - {command: napari-oem.batch, display_name: Batch}
    - {command: napari-oem.detect_cores, display_name: Detect cores}
    - {command: napari-oem.deconvolve_vb, display_name: Deconvolve (VB)}
    - {command: napari-oem.deconvolve_admm, display_name: Deconvolve (ADMM)}
    - {command: napari-oem.deconvolve_mcmc, display_name: Deconvolve (MCMC)}
    - {command: napari-oem.interpolate, display_name: Interpolate (GP)}
    - {command: napari-oem.fuse, display_name: Fuse}
    - {command: napari-oem.mosaic, display_name: Mosaic}
    - {command: napari-oem.live, display_name: Live}
    - {command: napari-oem.live_simulated, display_name: Live (simulated camera)}
    - {command: napari-oem.measure_regions, display_name: Measure regions}
    - {command: napari-oem.find_spots, display_name: Find spots}
    - {command: napari-oem.measure_coupling, display_name: Measure coupling}
    - {command: napari-oem.smooth, display_name: Smooth}

  submenus:
    - {id: napari-oem.fibre_bundles, label: Fibre bundles (OEM)}

  menus:
    napari/layers/filter:
      - submenu: napari-oem.fibre_bundles
    napari-oem.fibre_bundles:
      - {command: napari-oem.restore, group: 1_whole@1}
      - {command: napari-oem.compare, group: 1_whole@1.1}
      - {command: napari-oem.batch, group: 1_whole@1.2}
      - {command: napari-oem.fuse, group: 1_whole@2}
      - {command: napari-oem.mosaic, group: 1_whole@3}
      - {command: napari-oem.live, group: 1_whole@4}
      - {command: napari-oem.live_simulated, group: 1_whole@5}
      - {command: napari-oem.measure_regions, group: 1_whole@4}
      - {command: napari-oem.find_spots, group: 1_whole@5}
      - {command: napari-oem.detect_cores, group: 2_steps@1}
      - {command: napari-oem.deconvolve_vb, group: 2_steps@2}
      - {command: napari-oem.deconvolve_admm, group: 2_steps@3}
      - {command: napari-oem.deconvolve_mcmc, group: 2_steps@4}
      - {command: napari-oem.interpolate, group: 2_steps@5}
      - {command: napari-oem.measure_coupling, group: 3_others@1}
      - {command: napari-oem.smooth, group: 3_others@2}

  sample_data:
    - {command: napari-oem.sample_chart, key: chart, display_name: Resolution chart}
    - {command: napari-oem.sample_tissue, key: tissue, display_name: Lung-like tissue with bacteria}
    - {command: napari-oem.sample_clip, key: clip, display_name: Moving clip}
