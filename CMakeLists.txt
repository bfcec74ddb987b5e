cmake_minimum_required(VERSION 3.20)
project(gr-dopplerbeam LANGUAGES CXX)

option(DOPPLERBEAM_WERROR "Treat compiler warnings as errors" OFF)
option(DOPPLERBEAM_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)

if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)

include(cmake/GnuRadioPython.cmake)
find_package(pybind11 CONFIG REQUIRED)
find_package(PkgConfig REQUIRED)
pkg_check_modules(HWY REQUIRED IMPORTED_TARGET libhwy)
pkg_check_modules(FFTW REQUIRED IMPORTED_TARGET fftw3f)

add_subdirectory(lib)
add_subdirectory(python/dopplerbeam)

install(DIRECTORY grc/ DESTINATION ${DOPPLERBEAM_DATA_DIR}/gnuradio/grc/blocks
        FILES_MATCHING PATTERN "*.yml")
install(DIRECTORY examples/ DESTINATION ${DOPPLERBEAM_DATA_DIR}/gnuradio/examples/dopplerbeam
        PATTERN "__pycache__" EXCLUDE)
