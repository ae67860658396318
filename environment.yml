name: pdmlib
channels:
  - conda-forge
dependencies:
  - python=3.11
  - numpy>=2.0
  - scipy>=1.15.3
  - matplotlib>=3.9
  - papermill>=2.6
  - jupyterlab>=4.2
  - ipykernel>=6.29
  - ipywidgets>=8.1
  - pillow>=10.0
  - pandas>=2.2.2
  - joblib>=1.4
  - cloudpickle>=3.0
  - tqdm>=4.66
  - threadpoolctl>=3.5
  - psutil>=5.9.4
  - pip
  - pip:
      - scikit-fem>=12.0.2
      - pymetis>=2025.2.2; sys_platform == 'darwin' or (sys_platform == 'linux' and platform_machine == 'x86_64')
      - pyDOE2>=1.3
      - -e .
