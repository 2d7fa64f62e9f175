# conda env create -f environment.yml
# conda supplies Python and pip the rest, so that both routes get the same pinned builds.
name: mmfista
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - numpy==2.4.6
      - scipy==1.17.1
      - pywavelets==1.9.0
      - threadpoolctl==3.8.0
      - tqdm==4.70.2
      - pillow==13.0.0
      - tifffile==2026.3.3
      - imagecodecs==2026.3.6
      - astropy==8.0.3
      - matplotlib==3.11.2
      - pandas==3.1.2
      - pylatexenc==2.11
      - pydantic==2.14.4
      - ipykernel==7.4.0
      - papermill==2.7.0
      - jupyterlab==4.7.0
      - ipywidgets==8.1.9
      - nbval==0.11.0
      - -r requirements.txt
      - -e .
