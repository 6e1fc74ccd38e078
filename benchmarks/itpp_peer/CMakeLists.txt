# SPDX-License-Identifier: GPL-3.0-or-later
pkg_check_modules(ITPP REQUIRED IMPORTED_TARGET itpp)
add_library(itpp_peer MODULE itpp_peer.cc)
target_link_libraries(itpp_peer PRIVATE PkgConfig::ITPP)
