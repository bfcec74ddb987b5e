# Finds Highway as PkgConfig::DOPPLERBEAM_HWY. The installed CMake package uses this file too.

find_package(PkgConfig REQUIRED)
pkg_check_modules(DOPPLERBEAM_HWY QUIET IMPORTED_TARGET libhwy>=1.0)
if(NOT DOPPLERBEAM_HWY_FOUND)
    execute_process(COMMAND ${PKG_CONFIG_EXECUTABLE} --modversion libhwy
                    OUTPUT_VARIABLE highway_version OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
    if(highway_version)
        set(highway_fault "Highway ${highway_version} is too old")
    else()
        set(highway_fault "Highway was not found")
    endif()
    message(FATAL_ERROR "${highway_fault}: 1.0 or later is needed. It is libhwy-dev in Debian 12, and libhwy "
                        "on conda-forge. If you build it yourself, put its folder of libhwy.pc on PKG_CONFIG_PATH.")
endif()
