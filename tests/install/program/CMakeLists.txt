cmake_minimum_required(VERSION 3.20)
project(program LANGUAGES CXX)

find_package(gnuradio-dopplerbeam REQUIRED)
add_executable(program program.cc)
# The whole archive, so that a name which two families of kernels define, or none, fails here.
target_link_libraries(program PRIVATE -Wl,--whole-archive gnuradio::gnuradio-dopplerbeam -Wl,--no-whole-archive)
