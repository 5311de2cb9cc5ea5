# conda env create -f environment.yml && conda activate crowdlib
name: crowdlib
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - chardet>=7.4
  - h5netcdf>=1.7
  - h5py>=3.12
  - ipywidgets>=8.1
  - lazy-loader>=0.4
  - loky>=3.5
  - matplotlib>=3.9
  - numba>=0.61,<0.69
  - numpy>=2.0
  - pydantic>=2.10
  - pyyaml>=6.0
  - scipy>=1.14
  - shapely>=2.1
  - tqdm>=4.66
  - xarray>=2025.9
  # To build the book and to run its notebooks. Jupyter Book 2 cannot read this book's settings.
  - jupyter-book==1.0.4.post1
  - nbmake>=1.5.5
  - papermill>=2.6
  - pip
  - pip:
      - --editable .[book]
