# Installs the kernels and their headers for find_package(gnuradio-dopplerbeam), and the manifest.

include(CMakePackageConfigHelpers)
include(GNUInstallDirs)
set(config_folder ${CMAKE_INSTALL_LIBDIR}/cmake/gnuradio-dopplerbeam)

install(DIRECTORY include/ DESTINATION ${CMAKE_INSTALL_INCLUDEDIR} FILES_MATCHING PATTERN "*.h")
install(TARGETS gnuradio-dopplerbeam EXPORT kernels INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(EXPORT kernels NAMESPACE gnuradio:: FILE Targets.cmake DESTINATION ${config_folder})

write_basic_package_version_file(gnuradio-dopplerbeamConfigVersion.cmake COMPATIBILITY SameMinorVersion)
install(FILES cmake/gnuradio-dopplerbeamConfig.cmake cmake/Highway.cmake
              ${PROJECT_BINARY_DIR}/gnuradio-dopplerbeamConfigVersion.cmake
        DESTINATION ${config_folder})

install(FILES MANIFEST.md DESTINATION ${DOPPLERBEAM_DATA_DIR}/gnuradio/manifests/dopplerbeam)
