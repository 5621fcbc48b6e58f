name: napari-cpnr
display_name: CPNR
contributions:
  commands:
    - id: napari-cpnr.cpnr
      title: CPNR
      python_name: napari_cpnr.widgets._cpnr_widget:CpnrWidget
    - id: napari-cpnr.blend
      title: Frequency blend
      python_name: napari_cpnr.widgets._blend_widget:BlendWidget
    - id: napari-cpnr.measure
      title: Measure MTF, NPS, DQE and detectability
      python_name: napari_cpnr.widgets._measure_widget:MeasureWidget
    - id: napari-cpnr.compare
      title: Compare filters at matched noise
      python_name: napari_cpnr.widgets._compare_widget:CompareWidget
    - id: napari-cpnr.reconstruct
      title: Reconstruct a CT scan
      python_name: napari_cpnr.widgets._reconstruct_widget:ReconstructWidget
    - id: napari-cpnr.catphan
      title: Measure a Catphan
      python_name: napari_cpnr.widgets._catphan_widget:CatphanWidget
    - id: napari-cpnr.blur_budget
      title: Blur budget and motion MTF
      python_name: napari_cpnr.widgets._budget_widget:BudgetWidget
    - id: napari-cpnr.restore
      title: Restore a blurred image
      python_name: napari_cpnr.widgets._restore_widget:RestoreWidget
    - id: napari-cpnr.distortion
      title: Nonlinear response
      python_name: napari_cpnr.widgets._distortion_widget:DistortionWidget
    - id: napari-cpnr.sliding_dct
      title: Sliding DCT
      python_name: napari_cpnr.widgets._filter_widgets:SlidingDctWidget
    - id: napari-cpnr.bilateral
      title: Bilateral
      python_name: napari_cpnr.widgets._filter_widgets:BilateralWidget
    - id: napari-cpnr.multiband_bilateral
      title: Multi-band bilateral
      python_name: napari_cpnr.widgets._band_widgets:MultibandWidget
    - id: napari-cpnr.covariance_bilateral
      title: Covariance bilateral
      python_name: napari_cpnr.widgets._band_widgets:CovarianceWidget
    - id: napari-cpnr.wavelet
      title: Wavelet
      python_name: napari_cpnr.widgets._filter_widgets:WaveletWidget
    - id: napari-cpnr.diffusion
      title: Diffusion
      python_name: napari_cpnr.widgets._filter_widgets:DiffusionWidget
    - id: napari-cpnr.gaussian
      title: Gaussian
      python_name: napari_cpnr.widgets._filter_widgets:GaussianWidget
    - id: napari-cpnr.median
      title: Median
      python_name: napari_cpnr.widgets._filter_widgets:MedianWidget
    - id: napari-cpnr.non_local_means
      title: Non-local means
      python_name: napari_cpnr.widgets._filter_widgets:NonLocalMeansWidget
    - id: napari-cpnr.total_variation
      title: Total variation
      python_name: napari_cpnr.widgets._filter_widgets:TotalVariationWidget
    - id: napari-cpnr.own_filter
      title: Your own filter
      python_name: napari_cpnr.widgets._filter_widgets:FilterWidget
    - id: napari-cpnr.open_raw
      title: Open raw dump
      python_name: napari_cpnr.widgets._raw_widget:RawWidget
    - id: napari-cpnr.read
      title: Open X-ray and CT images
      python_name: napari_cpnr.widgets._files:get_reader
    - id: napari-cpnr.write
      title: Save an image with its spacing and settings
      python_name: napari_cpnr.widgets._files:write_image
    - id: napari-cpnr.sample_chest
      title: Chest radiograph phantom
      python_name: napari_cpnr.widgets._samples:chest
    - id: napari-cpnr.sample_cbct
      title: CBCT phantom volume
      python_name: napari_cpnr.widgets._samples:cbct
    - id: napari-cpnr.sample_bands
      title: Attenuation and phase CT
      python_name: napari_cpnr.widgets._samples:bands
    - id: napari-cpnr.sample_projections
      title: CBCT projections of a Catphan
      python_name: napari_cpnr.widgets._samples:projections
    - id: napari-cpnr.sample_catphan
      title: Catphan volume
      python_name: napari_cpnr.widgets._samples:catphan
    - id: napari-cpnr.sample_detector
      title: Edge and flat image, for DQE
      python_name: napari_cpnr.widgets._samples:detector
    - id: napari-cpnr.sample_edges
      title: Edges at ten angles
      python_name: napari_cpnr.widgets._samples:edges
    - id: napari-cpnr.sample_slit
      title: Slit
      python_name: napari_cpnr.widgets._samples:slit
    - id: napari-cpnr.sample_wedge_slit
      title: Wedge slit
      python_name: napari_cpnr.widgets._samples:wedge_slit
    - id: napari-cpnr.sample_disk
      title: Disk in CT noise
      python_name: napari_cpnr.widgets._samples:disk
    - id: napari-cpnr.sample_wire
      title: Wire in CT noise
      python_name: napari_cpnr.widgets._samples:wire
    - id: napari-cpnr.sample_sinusoid
      title: Sinusoid
      python_name: napari_cpnr.widgets._samples:sinusoid
    - id: napari-cpnr.sample_noise
      title: CT noise
      python_name: napari_cpnr.widgets._samples:noise
    - id: napari-cpnr.sample_moving_edge
      title: Still and moving edge
      python_name: napari_cpnr.widgets._samples:moving_edge
    - id: napari-cpnr.sample_moved_disks
      title: Disks blurred by motion
      python_name: napari_cpnr.widgets._samples:moved_disks
    - id: napari-cpnr.sample_moved_chest
      title: Chest blurred by motion
      python_name: napari_cpnr.widgets._samples:moved_chest

  widgets:
    - command: napari-cpnr.cpnr
      display_name: CPNR
    - command: napari-cpnr.blend
      display_name: Frequency blend
    - command: napari-cpnr.measure
      display_name: Measure
    - command: napari-cpnr.compare
      display_name: Compare
    - command: napari-cpnr.reconstruct
      display_name: Reconstruct
    - command: napari-cpnr.catphan
      display_name: Catphan
    - command: napari-cpnr.blur_budget
      display_name: Blur budget
    - command: napari-cpnr.restore
      display_name: Restore
    - command: napari-cpnr.distortion
      display_name: Nonlinear response
    - command: napari-cpnr.sliding_dct
      display_name: Sliding DCT
    - command: napari-cpnr.bilateral
      display_name: Bilateral
    - command: napari-cpnr.multiband_bilateral
      display_name: Multi-band bilateral
    - command: napari-cpnr.covariance_bilateral
      display_name: Covariance bilateral
    - command: napari-cpnr.wavelet
      display_name: Wavelet
    - command: napari-cpnr.diffusion
      display_name: Diffusion
    - command: napari-cpnr.gaussian
      display_name: Gaussian
    - command: napari-cpnr.median
      display_name: Median
    - command: napari-cpnr.non_local_means
      display_name: Non-local means
    - command: napari-cpnr.total_variation
      display_name: Total variation
    - command: napari-cpnr.own_filter
      display_name: Your own filter
    - command: napari-cpnr.open_raw
      display_name: Open raw dump

  menus:
    napari/layers/filter:
      - command: napari-cpnr.cpnr
      - command: napari-cpnr.blend
      - command: napari-cpnr.sliding_dct
      - command: napari-cpnr.bilateral
      - command: napari-cpnr.multiband_bilateral
      - command: napari-cpnr.covariance_bilateral
      - command: napari-cpnr.wavelet
      - command: napari-cpnr.diffusion
      - command: napari-cpnr.gaussian
      - command: napari-cpnr.median
      - command: napari-cpnr.non_local_means
      - command: napari-cpnr.total_variation
      - command: napari-cpnr.own_filter
      - command: napari-cpnr.restore
    napari/layers/measure:
      - command: napari-cpnr.measure
      - command: napari-cpnr.compare
      - command: napari-cpnr.distortion
      - command: napari-cpnr.catphan
      - command: napari-cpnr.blur_budget
    napari/layers/transform:
      - command: napari-cpnr.reconstruct
    napari/file/io_utilities:
      - command: napari-cpnr.open_raw

  readers:
    - command: napari-cpnr.read
      accepts_directories: true
      filename_patterns:
        - "*.dcm"
        - "*.dicom"
        - "*.dic"
        - "*.ima"
        - "*.img"
        - "*.tif"
        - "*.tiff"
        - "*.png"
        - "*.npy"
        - "*.npz"
        - "*.mat"
        - "*.h5"
        - "*.hdf5"
        - "*.hdf"
        - "*.zarr"
        - "*.raw"
        - "*.bin"
        # DICOM files often end in a number, or have no extension. A bare "*" would match
        # them too, but would make napari ask which reader to use for every type of file.
        - "*.[0-9]"
        - "*.[0-9][0-9]"
        - "*.[0-9][0-9][0-9]"
        - "*.[0-9][0-9][0-9][0-9]"
        - "[!.]"
        - "[!.][!.]"
        - "[!.][!.][!.]"
        - "[!.][!.][!.][!.]"
        - "*[!.][!.][!.][!.][!.]"

  writers:
    - command: napari-cpnr.write
      display_name: TIFF with spacing and settings
      layer_types: [image]
      filename_extensions: [.tif, .tiff]
    - command: napari-cpnr.write
      display_name: OME-Zarr with spacing and settings
      layer_types: [image]
      filename_extensions: [.zarr]
    - command: napari-cpnr.write
      display_name: derived DICOM
      layer_types: [image]
      filename_extensions: [.dcm]
    - command: napari-cpnr.write
      display_name: NumPy array
      layer_types: [image]
      filename_extensions: [.npy]

  sample_data:
    - command: napari-cpnr.sample_chest
      key: chest
      display_name: Chest radiograph phantom (one-third dose)
    - command: napari-cpnr.sample_cbct
      key: cbct
      display_name: CBCT phantom volume
    - command: napari-cpnr.sample_bands
      key: bands
      display_name: Attenuation and phase CT
    - command: napari-cpnr.sample_projections
      key: projections
      display_name: CBCT projections of a Catphan
    - command: napari-cpnr.sample_catphan
      key: catphan_volume
      display_name: Catphan volume
    - command: napari-cpnr.sample_detector
      key: detector
      display_name: Edge and flat image, for DQE
    - command: napari-cpnr.sample_edges
      key: edges
      display_name: Edges at ten angles
    - command: napari-cpnr.sample_slit
      key: slit
      display_name: Slit
    - command: napari-cpnr.sample_wedge_slit
      key: wedge_slit
      display_name: Wedge slit
    - command: napari-cpnr.sample_disk
      key: disk
      display_name: Disk in CT noise
    - command: napari-cpnr.sample_wire
      key: wire
      display_name: Wire in CT noise
    - command: napari-cpnr.sample_sinusoid
      key: sinusoid
      display_name: Sinusoid
    - command: napari-cpnr.sample_noise
      key: noise
      display_name: CT noise
    - command: napari-cpnr.sample_moving_edge
      key: moving_edge
      display_name: Still and moving edge
    - command: napari-cpnr.sample_moved_disks
      key: moved_disks
      display_name: Disks blurred by motion
    - command: napari-cpnr.sample_moved_chest
      key: moved_chest
      display_name: Chest blurred by motion
