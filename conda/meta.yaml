# The recipe of a conda package, for conda-build. See docs/install.md.
{% set version = load_file_regex(load_file="../python/otfsftn/__init__.py",
                                 regex_pattern='__version__ = "(.+)"', from_recipe_dir=True)[1] %}

package:
  name: gnuradio-otfsftn
  version: {{ version }}

source:
  path: ..

build:
  number: 0
  skip: true  # [win]
  script:
    - cmake -B build/recipe -G Ninja -Wno-dev ${CMAKE_ARGS} -DCMAKE_INSTALL_PREFIX="$PREFIX"
    - cmake --build build/recipe --parallel "$CPU_COUNT"
    - cmake --install build/recipe

requirements:
  build:
    - {{ compiler("c") }}
    - {{ compiler("cxx") }}
    - {{ stdlib("c") }}
    - cmake >=3.20
    - ninja
    - pkg-config
  host:
    - eigen
    - fftw
    - fmt
    - gmp
    - gnuradio-core >=3.10,<3.11
    - libboost-devel
    - libhwy
    - pybind11
    - pybind11-abi
    - python
    - soapysdr >=0.8
    - spdlog
    - volk
    - zlib
  run:
    - gnuradio
    - matplotlib-base >=3.5,<4
    - numpy >=1.21,<3
    - pyqtgraph
    - pysoundfile >=0.10,<1
    - python
    - pyzmq >=22,<28
    # Its later builds are for Qt 6. GNU Radio's sinks are for Qt 5, and abort beside those.
    - qwt 6.3.0 *_0
    - scipy >=1.8,<2
    - threadpoolctl >=3.1,<4
    - tqdm >=4.57,<5

test:
  imports:
    - gnuradio.otfsftn
  source_files:
    - LICENSE
  commands:
    - otfsftn doctor
    - otfsftn link LICENSE received -M 32 -N 8 --snr 30
    - cmp LICENSE received

about:
  summary: Precoded faster-than-Nyquist OTFS for GNU Radio
  license: GPL-3.0-or-later
  license_file: LICENSE
