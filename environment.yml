# conda env create -f environment.yml && conda activate crowdlib
name: crowdlib
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - h5netcdf>=1.7
  - h5py>=3.12
  - ipywidgets>=8.1
  - lazy-loader>=0.4
  - loky>=3.5
  - matplotlib>=3.9
  - numba>=0.61
  - numpy>=2.0
  - pydantic>=2.10
  - pyyaml>=6.0
  - scipy>=1.14
  - shapely>=2.1
  - tqdm>=4.66
  - xarray>=2025.9
  - pip
  - pip:
      - --editable .[book]
