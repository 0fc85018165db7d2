# GNU Radio and all that building and using the module needs. See docs/install.md.
name: otfsftn
channels:
  - conda-forge
  - nodefaults
dependencies:
  - gnuradio >=3.10,<3.11
  # Its later builds are for Qt 6. GNU Radio's sinks are for Qt 5, and abort beside those.
  - qwt=6.3.0=*_0
  # To build. GNU Radio pins pybind11-abi, which picks the pybind11 that it was built with.
  - c-compiler
  - cxx-compiler
  - cmake >=3.20
  - ninja
  - pkg-config
  - eigen
  - libboost-devel
  - libhwy
  - pybind11
  - soapysdr >=0.8
  - zlib
  # To run.
  - matplotlib-base >=3.5,<4
  - numpy >=1.21,<3
  - pyqtgraph
  - pysoundfile >=0.10,<1
  - pyzmq >=22,<28
  - scipy >=1.8,<2
  - threadpoolctl >=3.1,<4
  - tqdm >=4.57,<5
