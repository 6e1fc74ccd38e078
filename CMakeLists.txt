# SPDX-License-Identifier: GPL-3.0-or-later
cmake_minimum_required(VERSION 3.18)
project(gr-turbomimo VERSION 0.1.0 LANGUAGES C CXX)

if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
option(TURBOMIMO_DEVELOPER "Build the test radio driver and the benchmark's peer" OFF)
option(TURBOMIMO_SANITIZE "Build with AddressSanitizer and UBSan, and build the fuzzers" OFF)

# GNU Radio's own Python support is off: it would take the first Python on the PATH, which often
# cannot see GNU Radio. python/CMakeLists.txt looks for the one that can.
set(ENABLE_PYTHON OFF CACHE BOOL "" FORCE)
set(ENABLE_TESTING OFF CACHE BOOL "" FORCE)
find_package(Gnuradio 3.10 REQUIRED)
find_package(hwy 1.0 REQUIRED)
find_package(ZLIB REQUIRED)
find_package(Threads REQUIRED)
find_package(PkgConfig REQUIRED)
pkg_check_modules(FFTW3F REQUIRED IMPORTED_TARGET fftw3f)
include(GNUInstallDirs)

add_compile_options(-Wall -Wextra)
if(TURBOMIMO_SANITIZE)
    add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=undefined -O1 -g1)
    add_compile_options(-fsanitize-address-outline-instrumentation) # compiles far sooner
    add_link_options(-fsanitize=address,undefined -shared-libasan)
endif()

add_subdirectory(lib)
add_subdirectory(python)
if(TURBOMIMO_DEVELOPER)
    add_subdirectory(tests/soapy_driver)
    add_subdirectory(benchmarks/itpp_peer)
endif()
if(TURBOMIMO_SANITIZE)
    add_subdirectory(tests/fuzz)
endif()

if(NOT SKBUILD)
    install(DIRECTORY include/gnuradio DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
    install(DIRECTORY grc/ DESTINATION ${CMAKE_INSTALL_DATADIR}/gnuradio/grc/blocks)
    install(DIRECTORY examples/ DESTINATION ${CMAKE_INSTALL_DATADIR}/gnuradio/examples/turbomimo)
endif()
