# SPDX-License-Identifier: GPL-3.0-or-later
# Enough to build and test on Linux. Nothing is pinned, so that CI meets the newest of everything.
name: turbomimo
channels:
  - conda-forge
  - nodefaults
dependencies:
  - gnuradio-core
  - gcc_linux-64
  - gxx_linux-64
  - ccache
  - cmake
  - ninja
  - pkg-config
  - fftw
  - gmp
  - libboost-devel
  - libhwy
  - pybind11
  - soapysdr
  - zlib
  - h5py
  - matplotlib-base
  - pysoundfile
  - scipy
  - tqdm
