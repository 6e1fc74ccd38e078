# SPDX-License-Identifier: GPL-3.0-or-later
pkg_check_modules(SOAPY IMPORTED_TARGET SoapySDR)
if(NOT SOAPY_FOUND)
    message(STATUS "The practice radio is left out, since SoapySDR's headers are missing")
    return()
endif()
add_library(turbomimo_test_radio MODULE test_radio.cc)
target_link_libraries(turbomimo_test_radio PRIVATE PkgConfig::SOAPY)
target_compile_options(turbomimo_test_radio PRIVATE $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range>)
