# Removes the files that MANIFEST lists, their byte code, and the module's folders that this leaves empty.

if(NOT EXISTS "${MANIFEST}")
    message(FATAL_ERROR "Nothing was installed from this build folder: ${MANIFEST} is missing.")
endif()
file(READ "${MANIFEST}" paths)
string(REPLACE "\n" ";" paths "${paths}")

foreach(path IN LISTS paths)
    set(path "$ENV{DESTDIR}${path}")
    cmake_path(GET path PARENT_PATH folder)
    cmake_path(GET path STEM stem)
    file(GLOB byte_code "${folder}/__pycache__/${stem}.*.pyc")
    file(REMOVE "${path}" ${byte_code})
    if(EXISTS "${path}")
        message(FATAL_ERROR "Cannot remove ${path}. If it was installed with sudo, uninstall with sudo too.")
    endif()
    # Python would take an empty folder for the package. Folders that other modules share must stay.
    while(folder MATCHES "/(gnuradio|examples|manifests)/dopplerbeam(/|$)|/cmake/gnuradio-dopplerbeam$")
        list(APPEND folders "${folder}" "${folder}/__pycache__")
        cmake_path(GET folder PARENT_PATH folder)
    endwhile()
endforeach()

list(REMOVE_DUPLICATES folders)
list(SORT folders ORDER DESCENDING)
# rmdir leaves a folder that still holds anything.
execute_process(COMMAND rmdir ${folders} ERROR_QUIET)
list(LENGTH paths count)
message(STATUS "Removed ${count} files")
