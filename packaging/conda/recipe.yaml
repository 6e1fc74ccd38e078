# SPDX-License-Identifier: GPL-3.0-or-later
# For rattler-build. docs/install.md has the command.
package:
  name: gr-turbomimo
  version: 0.2.0

source:
  path: ../..

build:
  number: 0
  script:
    - if: unix
      then:
        - cmake -B build-package -G Ninja ${CMAKE_ARGS} -DPython_EXECUTABLE="$PYTHON"
        - cmake --build build-package --target install --parallel "$CPU_COUNT"
      else:
        - >-
          cmake -B build-package -G Ninja -DCMAKE_INSTALL_PREFIX="%LIBRARY_PREFIX%"
          -DPython_EXECUTABLE="%PYTHON%" -DGR_PYTHON_DIR=../Lib/site-packages
        - cmake --build build-package --target install --parallel %CPU_COUNT%

requirements:
  build:
    - ${{ compiler('c') }}
    - ${{ compiler('cxx') }}
    - cmake
    - ninja
    - pkg-config
  host:
    - gnuradio-core 3.10.*
    - fftw
    - fmt
    - gmp
    - libboost-devel
    - libhwy >=1.0
    - numpy
    - pybind11
    - pybind11-abi
    - python
    - soapysdr  # only its headers, with which a transmitter asks a Soapy sink for its rate
    - spdlog
    - volk
    - zlib
  run:
    - ${{ pin_compatible('gnuradio-core', lower_bound='x.x.x', upper_bound='x.x.x') }}
    - h5py
    - matplotlib-base
    - numpy
    - pysoundfile
    - python
    - scipy
    - tqdm

tests:
  - script:
      - turbomimo doctor
      - turbomimo demo

about:
  summary: Iterative MIMO reception for GNU Radio
  license: GPL-3.0-or-later
  license_file: LICENSE
