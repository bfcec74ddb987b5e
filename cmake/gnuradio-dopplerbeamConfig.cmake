# Gives the target gnuradio::gnuradio-dopplerbeam: the C++ kernels, as a static library.

include(${CMAKE_CURRENT_LIST_DIR}/Highway.cmake)
include(${CMAKE_CURRENT_LIST_DIR}/Targets.cmake)
