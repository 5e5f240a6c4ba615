name: napari-crystal-sst
display_name: Crystal SST
visibility: public
categories: ["Measurement", "Segmentation", "Visualization", "IO"]
contributions:
  commands:
    - id: napari-crystal-sst.analyze
      title: Analyze crystal
      python_name: napari_crystal_sst.plugin.widgets._analyze:AnalyzeWidget
    - id: napari-crystal-sst.lattice
      title: Lattice
      python_name: napari_crystal_sst.plugin.widgets._lattice:LatticeWidget
    - id: napari-crystal-sst.band
      title: Frequency band
      python_name: napari_crystal_sst.plugin.widgets._band:BandWidget
    - id: napari-crystal-sst.transform
      title: Synchrosqueezed transform
      python_name: napari_crystal_sst.plugin.widgets._transform:TransformWidget
    - id: napari-crystal-sst.rotation
      title: Rotation and boundaries
      python_name: napari_crystal_sst.plugin.widgets._rotation:RotationWidget
    - id: napari-crystal-sst.model
      title: Model
      python_name: napari_crystal_sst.plugin.widgets._model:ModelWidget
    - id: napari-crystal-sst.domains
      title: Domains
      python_name: napari_crystal_sst.plugin.widgets._domains:DomainsWidget
    - id: napari-crystal-sst.deformation
      title: Deformation
      python_name: napari_crystal_sst.plugin.widgets._deformation:DeformationWidget
    - id: napari-crystal-sst.defects
      title: Defects
      python_name: napari_crystal_sst.plugin.widgets._defects:DefectsWidget
    - id: napari-crystal-sst.grains
      title: Grains
      python_name: napari_crystal_sst.plugin.widgets._grains:GrainsWidget
    - id: napari-crystal-sst.atoms
      title: Atoms
      python_name: napari_crystal_sst.plugin.widgets._atoms:AtomsWidget
    - id: napari-crystal-sst.phases
      title: Phases
      python_name: napari_crystal_sst.plugin.widgets._phases:PhasesWidget
    - id: napari-crystal-sst.profile
      title: Line profile
      python_name: napari_crystal_sst.plugin.widgets._profile:ProfileWidget
    - id: napari-crystal-sst.correct_scan
      title: Correct scan
      python_name: napari_crystal_sst.plugin.widgets._scan:ScanWidget
    - id: napari-crystal-sst.volume
      title: Volume
      python_name: napari_crystal_sst.plugin.widgets._volume:VolumeWidget
    - id: napari-crystal-sst.points
      title: Points
      python_name: napari_crystal_sst.plugin.widgets._points:PointsWidget
    - id: napari-crystal-sst.open
      title: Open micrograph
      python_name: napari_crystal_sst.plugin.widgets._open:OpenWidget
    - id: napari-crystal-sst.tables
      title: Tables
      python_name: napari_crystal_sst.plugin.widgets._tables:TablesWidget
    - id: napari-crystal-sst.export
      title: Save and export
      python_name: napari_crystal_sst.plugin.widgets._export:ExportWidget
    - id: napari-crystal-sst.read
      title: Read a microscope file or a saved analysis
      python_name: napari_crystal_sst.plugin._reader:get_reader
    - id: napari-crystal-sst.write
      title: Save a crystal analysis
      python_name: napari_crystal_sst.plugin._writer:write
    - id: napari-crystal-sst.sample_toy
      title: Two grains (the paper's toy)
      python_name: napari_crystal_sst.plugin._samples:toy
    - id: napari-crystal-sst.sample_polycrystal
      title: Polycrystal with dislocations
      python_name: napari_crystal_sst.plugin._samples:polycrystal
    - id: napari-crystal-sst.sample_small_angle
      title: Small-angle boundary
      python_name: napari_crystal_sst.plugin._samples:small_angle
    - id: napari-crystal-sst.sample_vacancies
      title: Vacancies
      python_name: napari_crystal_sst.plugin._samples:vacancies
    - id: napari-crystal-sst.sample_noisy
      title: Noisy polycrystal
      python_name: napari_crystal_sst.plugin._samples:noisy
    - id: napari-crystal-sst.sample_layer
      title: Strained layer
      python_name: napari_crystal_sst.plugin._samples:layer
    - id: napari-crystal-sst.sample_faults
      title: Stacking fault, void and pore
      python_name: napari_crystal_sst.plugin._samples:faults
    - id: napari-crystal-sst.sample_large_cell
      title: Particle with a large cell
      python_name: napari_crystal_sst.plugin._samples:large_cell
    - id: napari-crystal-sst.sample_scanned
      title: Shaky scan of a strained layer
      python_name: napari_crystal_sst.plugin._samples:scanned
    - id: napari-crystal-sst.sample_ferroelectric
      title: Ferroelectric domains with dopants
      python_name: napari_crystal_sst.plugin._samples:ferroelectric
    - id: napari-crystal-sst.sample_precipitate
      title: Three phases
      python_name: napari_crystal_sst.plugin._samples:precipitate
    - id: napari-crystal-sst.sample_bilayer
      title: Twisted bilayer
      python_name: napari_crystal_sst.plugin._samples:bilayer
    - id: napari-crystal-sst.sample_particles
      title: Particles with fringes
      python_name: napari_crystal_sst.plugin._samples:particles
    - id: napari-crystal-sst.sample_coarsening
      title: Coarsening grains (movie)
      python_name: napari_crystal_sst.plugin._samples:coarsening
    - id: napari-crystal-sst.sample_polycrystal_3d
      title: Polycrystal (volume)
      python_name: napari_crystal_sst.plugin._samples:polycrystal_3d
    - id: napari-crystal-sst.sample_loops_3d
      title: Dislocation loops and a fault (volume)
      python_name: napari_crystal_sst.plugin._samples:loops_3d
    - id: napari-crystal-sst.sample_particle_3d
      title: Twinned particle by tomography (volume)
      python_name: napari_crystal_sst.plugin._samples:particle_3d
    - id: napari-crystal-sst.sample_colloids_3d
      title: Colloids by confocal microscopy (volume)
      python_name: napari_crystal_sst.plugin._samples:colloids_3d
    - id: napari-crystal-sst.sample_hot_metal
      title: Hot metal (points)
      python_name: napari_crystal_sst.plugin._samples:hot_metal
  widgets:
    - command: napari-crystal-sst.analyze
      display_name: Analyze crystal
    - command: napari-crystal-sst.lattice
      display_name: Lattice
    - command: napari-crystal-sst.band
      display_name: Frequency band
    - command: napari-crystal-sst.transform
      display_name: Synchrosqueezed transform
    - command: napari-crystal-sst.rotation
      display_name: Rotation and boundaries
    - command: napari-crystal-sst.model
      display_name: Model
    - command: napari-crystal-sst.deformation
      display_name: Deformation
    - command: napari-crystal-sst.domains
      display_name: Domains
    - command: napari-crystal-sst.defects
      display_name: Defects
    - command: napari-crystal-sst.grains
      display_name: Grains
    - command: napari-crystal-sst.atoms
      display_name: Atoms
    - command: napari-crystal-sst.phases
      display_name: Phases
    - command: napari-crystal-sst.profile
      display_name: Line profile
    - command: napari-crystal-sst.correct_scan
      display_name: Correct scan
    - command: napari-crystal-sst.volume
      display_name: Volume
    - command: napari-crystal-sst.points
      display_name: Points
    - command: napari-crystal-sst.open
      display_name: Open micrograph
    - command: napari-crystal-sst.tables
      display_name: Tables
    - command: napari-crystal-sst.export
      display_name: Save and export
  readers:
    # Patterns that napari's own reader has are left alone: with two readers for a file, napari must ask.
    - command: napari-crystal-sst.read
      accepts_directories: true
      filename_patterns:
        ["*.dm3", "*.dm4", "*.emd", "*.ser", "*.emi", "*.mrc", "*.mrcs", "*.hspy", "*.mat",
         "*.sxm", "*.gwy", "*.gsf", "*.ibw", "*.spm", "*.[0-9][0-9][0-9]",
         "*.jpk", "*.jpk-qi-image", "*.top", "*.stp", "*.tom", "*.ch[0-9]", "*.ch[0-9][0-9]",
         "*.dump", "*.lammpstrj", "*.lmp", "*.data", "*.xyz", "*.extxyz", "*.gsd", "*.cif",
         "*.dump.gz", "*.lammpstrj.gz", "*.lmp.gz", "*.data.gz", "*.xyz.gz", "*.extxyz.gz", "*.cif.gz"]
  writers:
    - command: napari-crystal-sst.write
      display_name: Crystal analysis (OME-Zarr)
      layer_types: ["image*", "labels*", "points*", "vectors*", "shapes*", "tracks*"]
      filename_extensions: [".sst.zarr"]
  sample_data:
    - command: napari-crystal-sst.sample_toy
      key: toy
      display_name: Two grains (the paper's toy)
    - command: napari-crystal-sst.sample_polycrystal
      key: polycrystal
      display_name: Polycrystal with dislocations
    - command: napari-crystal-sst.sample_small_angle
      key: small_angle
      display_name: Small-angle boundary
    - command: napari-crystal-sst.sample_vacancies
      key: vacancies
      display_name: Vacancies
    - command: napari-crystal-sst.sample_noisy
      key: noisy
      display_name: Noisy polycrystal
    - command: napari-crystal-sst.sample_layer
      key: layer
      display_name: Strained layer
    - command: napari-crystal-sst.sample_faults
      key: faults
      display_name: Stacking fault, void and pore
    - command: napari-crystal-sst.sample_large_cell
      key: large_cell
      display_name: Particle with a large cell
    - command: napari-crystal-sst.sample_scanned
      key: scanned
      display_name: Shaky scan of a strained layer
    - command: napari-crystal-sst.sample_ferroelectric
      key: ferroelectric
      display_name: Ferroelectric domains with dopants
    - command: napari-crystal-sst.sample_precipitate
      key: precipitate
      display_name: Three phases
    - command: napari-crystal-sst.sample_bilayer
      key: bilayer
      display_name: Twisted bilayer
    - command: napari-crystal-sst.sample_particles
      key: particles
      display_name: Particles with fringes
    - command: napari-crystal-sst.sample_coarsening
      key: coarsening
      display_name: Coarsening grains (movie)
    - command: napari-crystal-sst.sample_polycrystal_3d
      key: polycrystal_3d
      display_name: Polycrystal (volume)
    - command: napari-crystal-sst.sample_loops_3d
      key: loops_3d
      display_name: Dislocation loops and a fault (volume)
    - command: napari-crystal-sst.sample_particle_3d
      key: particle_3d
      display_name: Twinned particle by tomography (volume)
    - command: napari-crystal-sst.sample_colloids_3d
      key: colloids_3d
      display_name: Colloids by confocal microscopy (volume)
    - command: napari-crystal-sst.sample_hot_metal
      key: hot_metal
      display_name: Hot metal (points)
  menus:
    napari/layers/measure:
      - command: napari-crystal-sst.analyze
      - command: napari-crystal-sst.lattice
      - command: napari-crystal-sst.band
      - command: napari-crystal-sst.transform
      - command: napari-crystal-sst.rotation
      - command: napari-crystal-sst.model
      - command: napari-crystal-sst.deformation
      - command: napari-crystal-sst.domains
      - command: napari-crystal-sst.defects
      - command: napari-crystal-sst.atoms
      - command: napari-crystal-sst.volume
      - command: napari-crystal-sst.points
      - command: napari-crystal-sst.tables
    napari/layers/register:
      - command: napari-crystal-sst.correct_scan
    napari/layers/segment:
      - command: napari-crystal-sst.grains
      - command: napari-crystal-sst.phases
    napari/layers/track:
      - command: napari-crystal-sst.defects
    napari/layers/visualize:
      - command: napari-crystal-sst.profile
    napari/file/io_utilities:
      - command: napari-crystal-sst.open
      - command: napari-crystal-sst.export
