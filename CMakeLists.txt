cmake_minimum_required(VERSION 3.20)
file(STRINGS python/dopplerbeam/__init__.py version REGEX "^__version__ = ")
string(REGEX MATCH "[0-9][0-9.]*[0-9]" version "${version}")
project(gr-dopplerbeam VERSION ${version} LANGUAGES CXX)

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
include(cmake/Highway.cmake)
find_package(pybind11 CONFIG REQUIRED)

add_subdirectory(lib)
add_subdirectory(python/dopplerbeam)

add_custom_target(companion_blocks ALL
    COMMAND ${Python_EXECUTABLE} ${PROJECT_SOURCE_DIR}/cmake/add_callbacks.py
            ${PROJECT_SOURCE_DIR}/grc ${PROJECT_BINARY_DIR}/definitions)
install(DIRECTORY ${PROJECT_BINARY_DIR}/definitions/ DESTINATION ${DOPPLERBEAM_DATA_DIR}/gnuradio/grc/blocks
        FILES_MATCHING PATTERN "*.yml")
install(DIRECTORY examples/ DESTINATION ${DOPPLERBEAM_DATA_DIR}/gnuradio/examples/dopplerbeam
        PATTERN "__pycache__" EXCLUDE)

if(NOT SKBUILD)
    include(cmake/Package.cmake)
    add_custom_target(uninstall
        COMMAND ${CMAKE_COMMAND} -DMANIFEST=${PROJECT_BINARY_DIR}/install_manifest.txt
                -P ${PROJECT_SOURCE_DIR}/cmake/uninstall.cmake
        VERBATIM)
endif()
