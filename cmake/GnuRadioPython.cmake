# Finds the Python that GNU Radio belongs to, which need not be the first on PATH, and sets
# DOPPLERBEAM_PYTHON_DIR and DOPPLERBEAM_DATA_DIR.

if(NOT Python_EXECUTABLE AND PYTHON_EXECUTABLE)
    set(Python_EXECUTABLE ${PYTHON_EXECUTABLE})
endif()
if(NOT Python_EXECUTABLE)
    string(REPLACE ":" ";" folders "$ENV{PATH}:/usr/bin")
    foreach(folder IN LISTS folders)
        execute_process(COMMAND ${folder}/python3 -c "import gnuradio.gr"
                        RESULT_VARIABLE failed OUTPUT_QUIET ERROR_QUIET)
        if(NOT failed)
            set(Python_EXECUTABLE ${folder}/python3 CACHE FILEPATH "The Python that has GNU Radio")
            break()
        endif()
    endforeach()
    if(NOT Python_EXECUTABLE)
        message(FATAL_ERROR "No python3 on PATH imports gnuradio. Install GNU Radio 3.10, "
                            "or name its interpreter with -DPython_EXECUTABLE=...")
    endif()
endif()

# pip builds in isolation from GNU Radio, and a cross build cannot run it: `doctor` checks those later.
execute_process(COMMAND ${Python_EXECUTABLE} -c "from gnuradio import gr; print(gr.version())"
                OUTPUT_VARIABLE radio_version ERROR_QUIET)
string(REGEX MATCH "[0-9]+[.][0-9.]*[0-9]" radio_version "${radio_version}")
if(radio_version AND radio_version VERSION_LESS 3.10)
    message(FATAL_ERROR "GNU Radio ${radio_version} is too old: 3.10 or later is needed. Take it from conda-forge "
                        "(conda create -n radio -c conda-forge gnuradio), or from a newer system such as Debian 12. "
                        "If you have it already, name its interpreter with -DPython_EXECUTABLE=...")
endif()

find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)

if(SKBUILD)
    set(DOPPLERBEAM_PYTHON_DIR .)
    set(DOPPLERBEAM_DATA_DIR ${SKBUILD_DATA_DIR}/share)
    return()
endif()

set(DOPPLERBEAM_DATA_DIR share)
set(GR_PYTHON_DIR "" CACHE STRING "Where Python packages go; found from the prefix if empty")
if(GR_PYTHON_DIR)
    set(DOPPLERBEAM_PYTHON_DIR ${GR_PYTHON_DIR})
else()
    # Prefer a folder under the prefix that this Python already searches.
    execute_process(
        COMMAND ${Python_EXECUTABLE} -c "
import os, site, sys
lib = os.path.join(os.path.abspath(sys.argv[1]), 'lib', '')
known = [p for p in [*site.getsitepackages(), site.getusersitepackages()] if p.startswith(lib)]
print('lib/' + (known[0][len(lib):] if known else 'python%d.%d/site-packages' % sys.version_info[:2]))"
                ${CMAKE_INSTALL_PREFIX}
        OUTPUT_VARIABLE DOPPLERBEAM_PYTHON_DIR OUTPUT_STRIP_TRAILING_WHITESPACE)
endif()
