# For conda users with an NVIDIA GPU: `conda env create -f environment.yml`, from a clone.
# It has not been tried, for want of a GPU. pip takes every range from pyproject.toml.
name: rego-torch
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - pytorch-gpu>=2.13,<3
  - pip
  - pip:
      - --editable .[plot,dask]
