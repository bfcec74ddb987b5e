add_library(kernel_options INTERFACE)
target_include_directories(kernel_options INTERFACE ${PROJECT_SOURCE_DIR}/include ${CMAKE_CURRENT_SOURCE_DIR})
target_link_libraries(kernel_options INTERFACE PkgConfig::DOPPLERBEAM_HWY)
target_compile_options(kernel_options INTERFACE -Wall -Wextra -fno-math-errno
                       $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range>
                       $<$<BOOL:${DOPPLERBEAM_WERROR}>:-Werror>)
if(DOPPLERBEAM_SANITIZE)
    target_compile_options(kernel_options INTERFACE -fsanitize=address,undefined -fno-sanitize-recover=all)
    target_link_options(kernel_options INTERFACE -fsanitize=address,undefined)
endif()

# All the kernels, for C++ programs. A wheel has no use for it.
add_library(gnuradio-dopplerbeam STATIC)
set_target_properties(gnuradio-dopplerbeam PROPERTIES EXCLUDE_FROM_ALL $<BOOL:${SKBUILD}>)
target_compile_features(gnuradio-dopplerbeam INTERFACE cxx_std_17)
target_link_libraries(gnuradio-dopplerbeam PRIVATE PkgConfig::DOPPLERBEAM_HWY)
if(DOPPLERBEAM_SANITIZE)
    target_link_options(gnuradio-dopplerbeam INTERFACE -fsanitize=address,undefined)
endif()

# Each folder is one family of kernels, and python/dopplerbeam/bindings has one module for it.
file(GLOB sources CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} */*.cc)
foreach(source IN LISTS sources)
    get_filename_component(family ${source} DIRECTORY)
    if(NOT TARGET kernels_${family})
        add_library(kernels_${family} OBJECT)
        target_link_libraries(kernels_${family} PUBLIC kernel_options)
        target_sources(gnuradio-dopplerbeam PRIVATE $<TARGET_OBJECTS:kernels_${family}>)
    endif()
    target_sources(kernels_${family} PRIVATE ${source})
endforeach()

# GCC on x86 keeps the source's order unless asked, which spills the butterflies' registers.
# The emulator's kernels are faster in that order.
foreach(family lone lte opaque paper tracking wifi)
    target_compile_options(kernels_${family} PRIVATE "$<$<CXX_COMPILER_ID:GNU>:-fschedule-insns;-fsched-pressure>")
endforeach()
