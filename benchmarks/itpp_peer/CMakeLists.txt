# SPDX-License-Identifier: GPL-3.0-or-later
pkg_check_modules(ITPP IMPORTED_TARGET itpp)
if(NOT ITPP_FOUND)
    message(STATUS "The peer of the benchmarks kernels and ldpc is left out, since IT++ is missing")
    return()
endif()
add_library(itpp_peer MODULE itpp_peer.cc)
target_link_libraries(itpp_peer PRIVATE PkgConfig::ITPP)
