# The three installs: a wheel, which keeps everything inside the package; cmake --install, which
# follows the layout of GNU Radio; and a Debian package of the latter.
include(GNUInstallDirs)
set(libraries otfsftn-kernels gnuradio-otfsftn)
set(modules _kernels _blocks)
if(TARGET otfsftn-virtual-radio)
  list(APPEND modules otfsftn-virtual-radio)
endif()

if(SKBUILD)
  set(python_dir .)
  set(library_dir gnuradio/otfsftn)
  set(examples_dir gnuradio/otfsftn/examples)
  install(TARGETS ${libraries} LIBRARY DESTINATION ${library_dir})
else()
  # GNU Radio's own GR_PYTHON_DIR names a folder that Debian's Python does not search under /usr.
  set(OTFSFTN_PYTHON_DIR "" CACHE STRING "Python's package folder, relative to the prefix")
  set(python_dir ${OTFSFTN_PYTHON_DIR})
  if(NOT python_dir)
    execute_process(COMMAND ${PYTHON_EXECUTABLE} -c [[
import os, site, sys
prefix = os.path.abspath(sys.argv[1])
searched = [p for p in site.getsitepackages() if p.startswith(os.path.join(prefix, "lib"))]
usual = "lib/python%d.%d/site-packages" % sys.version_info[:2]
print(os.path.relpath(searched[0], prefix) if searched else usual, end="")
]] ${CMAKE_INSTALL_PREFIX} OUTPUT_VARIABLE python_dir)
  endif()
  set(library_dir ${CMAKE_INSTALL_LIBDIR})
  set(examples_dir ${CMAKE_INSTALL_DATADIR}/gnuradio/examples/otfsftn)
  set(config_dir ${library_dir}/cmake/gnuradio-otfsftn)

  set_target_properties(${libraries} PROPERTIES
    SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})
  install(TARGETS ${libraries} EXPORT targets
    LIBRARY DESTINATION ${library_dir} INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
  list(TRANSFORM OTFSFTN_INCLUDE_DIRS APPEND /)
  install(DIRECTORY ${OTFSFTN_INCLUDE_DIRS} TYPE INCLUDE)
  install(DIRECTORY grc/ DESTINATION ${CMAKE_INSTALL_DATADIR}/gnuradio/grc/blocks)
  install(DIRECTORY docs/ TYPE DOC)
  install(FILES LICENSE TYPE DOC)

  include(CMakePackageConfigHelpers)
  # A program for any earlier release still compiles. It must be linked anew, hence the SOVERSION.
  write_basic_package_version_file(gnuradio-otfsftnConfigVersion.cmake
    COMPATIBILITY AnyNewerVersion)
  install(EXPORT targets NAMESPACE gnuradio:: FILE gnuradio-otfsftnTargets.cmake
    DESTINATION ${config_dir})
  install(FILES cmake/gnuradio-otfsftnConfig.cmake
    ${PROJECT_BINARY_DIR}/gnuradio-otfsftnConfigVersion.cmake DESTINATION ${config_dir})

  cmake_path(ABSOLUTE_PATH python_dir BASE_DIRECTORY ${CMAKE_INSTALL_PREFIX} OUTPUT_VARIABLE full)
  file(RELATIVE_PATH packages_from_bin ${CMAKE_INSTALL_FULL_BINDIR} ${full})
  configure_file(cmake/otfsftn.py.in installed/otfsftn @ONLY)
  install(PROGRAMS ${PROJECT_BINARY_DIR}/installed/otfsftn TYPE BIN)
  file(RELATIVE_PATH libraries_from_package ${full}/gnuradio/otfsftn ${CMAKE_INSTALL_FULL_LIBDIR})

  add_custom_target(uninstall ${CMAKE_COMMAND} -P ${CMAKE_CURRENT_LIST_DIR}/uninstall.cmake VERBATIM)

  set(CPACK_GENERATOR DEB)
  set(CPACK_PACKAGING_INSTALL_PREFIX ${CMAKE_INSTALL_PREFIX})
  set(CPACK_PACKAGE_CONTACT "The gr-otfsftn authors")
  set(CPACK_STRIP_FILES ON)
  set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
  set(CPACK_DEBIAN_PACKAGE_SECTION comm)
  set(CPACK_DEBIAN_PACKAGE_DESCRIPTION
    "Blocks for GNU Radio Companion, a Python package and the otfsftn command.")
  set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
  set(CPACK_DEBIAN_PACKAGE_DEPENDS
    "gnuradio, python3-matplotlib, python3-scipy, python3-soundfile, python3-threadpoolctl, python3-tqdm, python3-zmq")
  set(CPACK_DEBIAN_PACKAGE_RECOMMENDS "gir1.2-gtk-3.0, libopenblas0, uhd-soapysdr")
  set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA
    ${CMAKE_CURRENT_LIST_DIR}/debian/postinst ${CMAKE_CURRENT_LIST_DIR}/debian/prerm)
  include(CPack)
endif()

# Relative paths, so that the import needs neither ldconfig nor a variable.
if(APPLE)
  set(own_folder @loader_path)
else()
  set(own_folder $ORIGIN)
endif()
set_target_properties(${libraries} PROPERTIES INSTALL_RPATH ${own_folder})
set_target_properties(${modules} PROPERTIES INSTALL_RPATH "${own_folder}/${libraries_from_package}")

set(package_dir ${python_dir}/gnuradio/otfsftn)
install(TARGETS ${modules} LIBRARY DESTINATION ${package_dir})
install(DIRECTORY python/otfsftn/ DESTINATION ${package_dir} PATTERN __pycache__ EXCLUDE)
install(FILES python/otfsftn_launcher.py DESTINATION ${python_dir})
# The doctor registers these with GRC where the prefix is not one that GRC searches.
install(DIRECTORY grc DESTINATION ${package_dir})
install(DIRECTORY examples/ DESTINATION ${examples_dir}
  PATTERN __pycache__ EXCLUDE PATTERN demo.sh EXCLUDE)
