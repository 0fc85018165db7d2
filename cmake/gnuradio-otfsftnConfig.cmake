# Defines gnuradio::gnuradio-otfsftn (the blocks) and gnuradio::otfsftn-kernels.
include(CMakeFindDependencyMacro)
find_dependency(Gnuradio 3.10)
include(${CMAKE_CURRENT_LIST_DIR}/gnuradio-otfsftnTargets.cmake)
