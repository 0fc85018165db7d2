cmake_minimum_required(VERSION 3.20)

set(version_file python/otfsftn/__init__.py)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${version_file})
file(STRINGS ${version_file} version_line REGEX "^__version__ = ")
string(REGEX MATCH "[0-9.]+" version "${version_line}")
project(gr-otfsftn VERSION ${version} LANGUAGES CXX C
  DESCRIPTION "Precoded faster-than-Nyquist OTFS for GNU Radio")

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
option(OTFSFTN_WERROR "Treat compiler warnings as errors" OFF)
option(OTFSFTN_UNITY "Compile several files as one, which is faster for a first build" ON)

find_package(Gnuradio 3.10 REQUIRED)
find_package(hwy REQUIRED)
find_package(Eigen3 REQUIRED NO_MODULE)
find_package(PkgConfig REQUIRED)
pkg_check_modules(FFTW REQUIRED IMPORTED_TARGET fftw3f)
find_package(ZLIB REQUIRED)
find_package(Threads REQUIRED)
find_package(pybind11 REQUIRED)

# The build tree holds an importable package, so that tests need no install.
set(OTFSFTN_PACKAGE_DIR ${PROJECT_BINARY_DIR}/python/gnuradio/otfsftn)
file(MAKE_DIRECTORY ${OTFSFTN_PACKAGE_DIR})
file(GLOB package_entries CONFIGURE_DEPENDS python/otfsftn/*)
list(APPEND package_entries ${PROJECT_SOURCE_DIR}/grc)
foreach(entry ${package_entries})
  get_filename_component(name ${entry} NAME)
  file(CREATE_LINK ${entry} ${OTFSFTN_PACKAGE_DIR}/${name} SYMBOLIC)
endforeach()
# With this file, which is never installed, the build tree comes before an installed copy.
file(WRITE ${OTFSFTN_PACKAGE_DIR}/../__init__.py
  "__path__ = __import__('pkgutil').extend_path(__path__, __name__)\n")
file(CREATE_LINK ${PROJECT_SOURCE_DIR}/python/otfsftn_launcher.py
  ${PROJECT_BINARY_DIR}/python/otfsftn_launcher.py SYMBOLIC)
set(packages_from_bin ../python)
configure_file(cmake/otfsftn.py.in bin/otfsftn @ONLY)

add_subdirectory(gr-otfsftn)
include(cmake/install.cmake)

enable_testing()
set(OTFSFTN_TEST_PYTHON ${PYTHON_EXECUTABLE} CACHE FILEPATH "A Python with GNU Radio and pytest")
file(GLOB test_files CONFIGURE_DEPENDS tests/*/qa_*.py)
foreach(file ${test_files})
  get_filename_component(name ${file} NAME_WE)
  add_test(NAME ${name} COMMAND ${OTFSFTN_TEST_PYTHON} -m pytest -q ${file})
  set_tests_properties(${name} PROPERTIES ENVIRONMENT
    "PYTHONPATH=${PROJECT_BINARY_DIR}/python;GRC_BLOCKS_PATH=${PROJECT_SOURCE_DIR}/grc")
endforeach()
