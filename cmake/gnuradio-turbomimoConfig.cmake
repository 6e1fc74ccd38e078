# SPDX-License-Identifier: GPL-3.0-or-later
# find_package(gnuradio-turbomimo) gives the target gnuradio::gnuradio-turbomimo.
include(CMakeFindDependencyMacro)
if(NOT TARGET gnuradio::gnuradio-runtime)
    # Unless told otherwise, GNU Radio's package also demands Python's files.
    set(ENABLE_PYTHON OFF CACHE BOOL "Enable Python & pybind11 Bindings")
    find_dependency(Gnuradio 3.10)
endif()
include(${CMAKE_CURRENT_LIST_DIR}/gnuradio-turbomimoTargets.cmake)
