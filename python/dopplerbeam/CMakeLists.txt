set(package ${DOPPLERBEAM_PYTHON_DIR}/gnuradio/dopplerbeam)

file(GLOB bindings CONFIGURE_DEPENDS bindings/*.cc)
foreach(binding IN LISTS bindings)
    get_filename_component(family ${binding} NAME_WE)
    pybind11_add_module(${family} NO_EXTRAS ${binding})
    target_link_libraries(${family} PRIVATE kernel_options $<TARGET_NAME_IF_EXISTS:kernels_${family}>)
    # Bindings hold no inner loops, so a quick compile matters more than their speed.
    target_compile_options(${family} PRIVATE -O1)
    set_target_properties(${family} PROPERTIES INSTALL_RPATH_USE_LINK_PATH ON)
    install(TARGETS ${family} LIBRARY DESTINATION ${package}/_native)
endforeach()

target_link_libraries(lte PRIVATE kernels_turbo)

# Only the benchmark uses FFTW.
pkg_check_modules(FFTW REQUIRED IMPORTED_TARGET fftw3f)
target_link_libraries(yardstick PRIVATE PkgConfig::FFTW)

install(DIRECTORY ./ DESTINATION ${package} FILES_MATCHING
        PATTERN "*.py" PATTERN "*.pyi" PATTERN "py.typed" PATTERN "*.html" PATTERN "*.toml" PATTERN "*.csv"
        PATTERN "__pycache__" EXCLUDE PATTERN "bindings" EXCLUDE)

if(NOT SKBUILD)
    configure_file(${PROJECT_SOURCE_DIR}/cmake/dopplerbeam.in ${PROJECT_BINARY_DIR}/bin/dopplerbeam @ONLY)
    install(PROGRAMS ${PROJECT_BINARY_DIR}/bin/dopplerbeam DESTINATION bin)
    # Users cannot write byte code under a system prefix, and would compile it at every start.
    cmake_path(ABSOLUTE_PATH package BASE_DIRECTORY "\${CMAKE_INSTALL_PREFIX}")
    install(CODE "execute_process(COMMAND \"${Python_EXECUTABLE}\" -m compileall -q \"\$ENV{DESTDIR}${package}\")")
endif()
