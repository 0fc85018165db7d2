add_compile_options(-Wall -Wextra $<$<BOOL:${OTFSFTN_WERROR}>:-Werror>)

include(released/headers.cmake)
set(OTFSFTN_INCLUDE_DIRS ${CMAKE_CURRENT_SOURCE_DIR}/include
  ${CMAKE_CURRENT_SOURCE_DIR}/released/include ${OTFSFTN_FORWARDING_DIR})
set(OTFSFTN_INCLUDE_DIRS ${OTFSFTN_INCLUDE_DIRS} PARENT_SCOPE)

# The compiler spends most of its time on the headers and templates that files have in common, so
# the files of a folder are compiled as one. Highway includes a file once for each instruction set,
# and such a file must stand alone.
function(compile_by_folder target)
  set_target_properties(${target} PROPERTIES UNITY_BUILD ${OTFSFTN_UNITY} UNITY_BUILD_MODE GROUP)
  foreach(source ${ARGN})
    file(STRINGS ${source} per_target REGEX "foreach_target")
    if(NOT per_target)
      cmake_path(GET source PARENT_PATH folder)
      cmake_path(GET folder FILENAME topic)
      set_source_files_properties(${source} PROPERTIES UNITY_GROUP ${topic})
    endif()
  endforeach()
endfunction()

file(GLOB_RECURSE kernel_sources CONFIGURE_DEPENDS kernels/*.cc released/kernels/*.cc)
add_library(otfsftn-kernels SHARED ${kernel_sources})
compile_by_folder(otfsftn-kernels ${kernel_sources})
target_include_directories(otfsftn-kernels
  PUBLIC "$<BUILD_INTERFACE:${OTFSFTN_INCLUDE_DIRS}>"
  PRIVATE ${CMAKE_CURRENT_SOURCE_DIR})
target_link_libraries(otfsftn-kernels PRIVATE
  hwy::hwy Eigen3::Eigen Volk::volk PkgConfig::FFTW fftw3f_threads ZLIB::ZLIB Threads::Threads)
target_compile_features(otfsftn-kernels INTERFACE cxx_std_17)
# Complex products without the C99 infinity recovery; NaN and infinity still propagate.
# Clang has the flag from version 18.
include(CheckCXXCompilerFlag)
check_cxx_compiler_flag(-fcx-limited-range OTFSFTN_HAS_LIMITED_RANGE)
set(limited_range $<$<BOOL:${OTFSFTN_HAS_LIMITED_RANGE}>:-fcx-limited-range>)
# The other flags let loops with conditions and with sums be vectorised. None needs OpenMP's library.
target_compile_options(otfsftn-kernels PRIVATE ${limited_range}
  -fno-math-errno -fno-trapping-math -fopenmp-simd)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64|i.86")
  # These add build time and serve few processors, which take the portable path.
  set(unused_targets "HWY_SSSE3|HWY_SSE4")
  if(hwy_VERSION VERSION_GREATER 1.0.3)
    # The lower bits are variants of AVX-512, each of which would be built by itself.
    string(APPEND unused_targets "|(HWY_AVX3-1)")
  endif()
else()
  # Scalable vectors cannot be the items of an array, as the kernels need. NEON remains.
  set(unused_targets "HWY_SVE|HWY_SVE2|HWY_SVE_256|HWY_SVE2_128|HWY_RVV")
endif()
target_compile_definitions(otfsftn-kernels PRIVATE "HWY_DISABLED_TARGETS=(${unused_targets})")

file(GLOB_RECURSE block_sources CONFIGURE_DEPENDS blocks/*.cc released/blocks/*.cc)
add_library(gnuradio-otfsftn SHARED ${block_sources})
target_include_directories(gnuradio-otfsftn PRIVATE ${CMAKE_CURRENT_SOURCE_DIR})
target_link_libraries(gnuradio-otfsftn PUBLIC otfsftn-kernels gnuradio::gnuradio-runtime
  PRIVATE Eigen3::Eigen)
set_target_properties(gnuradio-otfsftn PROPERTIES
  UNITY_BUILD ${OTFSFTN_UNITY} UNITY_BUILD_BATCH_SIZE 16)
target_compile_options(gnuradio-otfsftn PRIVATE -O2)

# pybind11 shares types only among modules whose compilers it names alike. conda-forge's GNU Radio
# overrides that name, and hands the definitions on only within macros that we do not use.
file(READ ${Gnuradio_DIR}/GrPybind.cmake gr_macros)
string(REGEX MATCHALL "PYBIND11_(COMPILER_TYPE|STDLIB|BUILD_ABI)=\"[^\"]*\"" binding_abi "${gr_macros}")
list(REMOVE_DUPLICATES binding_abi)
# Clang follows GCC's ABI, so beside a GNU Radio that GCC built, the bindings take GCC's name.
if(NOT binding_abi AND CMAKE_CXX_COMPILER_ID STREQUAL Clang)
  execute_process(COMMAND ${PYTHON_EXECUTABLE} -c
    "from gnuradio.gr import gr_python; print(gr_python.__file__, end='')"
    OUTPUT_VARIABLE gr_bindings COMMAND_ERROR_IS_FATAL ANY)
  file(STRINGS ${gr_bindings} gr_abi REGEX "__pybind11_internals_v" LIMIT_COUNT 1)
  if(gr_abi MATCHES "_gcc_libstdcpp(_cxxabi[0-9]+)")
    set(binding_abi PYBIND11_COMPILER_TYPE="_gcc" PYBIND11_BUILD_ABI="${CMAKE_MATCH_1}")
  endif()
endif()

function(add_bindings name library)
  file(GLOB sources CONFIGURE_DEPENDS bindings/${name}/*.cc released/bindings/${name}/*.cc)
  pybind11_add_module(_${name} NO_EXTRAS ${sources})
  target_include_directories(_${name} PRIVATE bindings ${CMAKE_CURRENT_SOURCE_DIR})
  compile_by_folder(_${name} ${sources})
  target_compile_definitions(_${name} PRIVATE ${binding_abi})
  target_link_libraries(_${name} PRIVATE ${library} Eigen3::Eigen)
  # Glue only: optimising it further doubles the build time and gains nothing.
  target_compile_options(_${name} PRIVATE -O1)
  if(CMAKE_SYSTEM_NAME STREQUAL Linux)
    target_link_options(_${name} PRIVATE
      LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/bindings/exports.map)
  endif()
  set_target_properties(_${name} PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${OTFSFTN_PACKAGE_DIR})
endfunction()
add_bindings(kernels otfsftn-kernels)
add_bindings(blocks gnuradio-otfsftn)

pkg_check_modules(SOAPY IMPORTED_TARGET SoapySDR>=0.8)
if(SOAPY_FOUND AND CMAKE_SYSTEM_NAME STREQUAL Linux)
  file(GLOB radio_sources CONFIGURE_DEPENDS virtual_radio/*.cc)
  add_library(otfsftn-virtual-radio MODULE ${radio_sources})
  compile_by_folder(otfsftn-virtual-radio ${radio_sources})
  target_include_directories(otfsftn-virtual-radio PRIVATE ${CMAKE_CURRENT_SOURCE_DIR})
  target_link_libraries(otfsftn-virtual-radio PRIVATE otfsftn-kernels PkgConfig::SOAPY rt)
  target_compile_options(otfsftn-virtual-radio PRIVATE ${limited_range} -fno-trapping-math)
  set_target_properties(otfsftn-virtual-radio PROPERTIES
    LIBRARY_OUTPUT_DIRECTORY ${OTFSFTN_PACKAGE_DIR})
endif()
