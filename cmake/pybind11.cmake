# SPDX-License-Identifier: GPL-3.0-or-later
# Finds a pybind11 whose types GNU Radio's own bindings share. With any other, the module would
# build, and then fail to import. Sets gr_abi_definitions, which give a module GNU Radio's tags.
foreach(flag "" -E) # pip hides the system's packages from a build, by way of PYTHONPATH
    execute_process(OUTPUT_VARIABLE gr_bindings OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET
        COMMAND ${Python_EXECUTABLE} ${flag} -c
            "from gnuradio.gr import gr_python as m; print(m.__file__)")
    if(EXISTS "${gr_bindings}")
        break()
    endif()
endforeach()
if(NOT EXISTS "${gr_bindings}")
    if(NOT SKBUILD)
        message(FATAL_ERROR "${Python_EXECUTABLE} cannot import gnuradio; "
            "name a Python that can with -DPython_EXECUTABLE=")
    endif()
    # A wheel may be built for another environment. Look beside the libraries that it will link.
    set(in_lib python3*/*-packages/gnuradio/gr/gr_python.*)
    file(GLOB gr_bindings ${Gnuradio_DIR}/../../${in_lib} ${Gnuradio_DIR}/../../../${in_lib})
endif()
foreach(bindings IN LISTS gr_bindings)
    file(STRINGS ${bindings} gr_abi REGEX "__pybind11_internals_v[0-9]" LIMIT_COUNT 1)
endforeach()

# The one installed beside GNU Radio comes before any on CMake's paths.
find_package(pybind11 QUIET CONFIG NO_DEFAULT_PATH PATHS ${Gnuradio_DIR}/../pybind11
    ${Gnuradio_DIR}/../../../cmake/pybind11 ${Gnuradio_DIR}/../../../share/cmake/pybind11
    ${Gnuradio_DIR}/../../../../share/cmake/pybind11)
find_package(pybind11 REQUIRED CONFIG)

if(NOT gr_abi MATCHES "__pybind11_internals_v([0-9]+)([A-Za-z0-9_]*)__")
    message(WARNING "GNU Radio's bindings were not found, or do not name their pybind11 ABI. "
        "The module will import only if they were built with this compiler and this pybind11.")
    return()
endif()
set(gr_abi_version ${CMAKE_MATCH_1})
string(REGEX REPLACE "_debug$" "" tags "${CMAKE_MATCH_2}") # pybind11 always adds this one itself

# pybind11 keeps apart the types of modules whose tags differ. The tags name the compiler and its
# version, or whatever a packager chose (conda-forge: nothing), and are stricter than the C++ ABI.
# Only their concatenation counts, so one macro takes them all.
set(gr_abi_definitions PYBIND11_COMPILER_TYPE="${tags}"
    PYBIND11_INTERNALS_KIND="" PYBIND11_STDLIB="" PYBIND11_BUILD_ABI="")

# The version is a matter of layout, and must really agree. Ask the compiler, since headers in
# /usr/local can hide those that CMake chose.
set(folders ${pybind11_INCLUDE_DIRS} ${Python_INCLUDE_DIRS})
list(TRANSFORM folders PREPEND -I)
separate_arguments(flags NATIVE_COMMAND "${CMAKE_CXX_FLAGS}")
set(probe ${CMAKE_CURRENT_BINARY_DIR}/pybind11_version.cc)
file(WRITE ${probe} "#include <pybind11/pybind11.h>\nour_abi_version PYBIND11_INTERNALS_VERSION\n")
execute_process(OUTPUT_VARIABLE expanded ERROR_QUIET COMMAND ${CMAKE_CXX_COMPILER} ${flags}
    ${CMAKE_CXX17_STANDARD_COMPILE_OPTION} ${folders} -E ${probe})
# GCC puts a line marker before a macro from a system header.
if(expanded MATCHES "our_abi_version[ \r\n]*(#[^\n]*\n)? *([0-9]+)")
    if(NOT CMAKE_MATCH_2 EQUAL gr_abi_version)
        message(FATAL_ERROR "pybind11 mismatch: GNU Radio's bindings have ABI version "
            "${gr_abi_version}, but the pybind11 headers found have ${CMAKE_MATCH_2} (the package "
            "is ${pybind11_VERSION}, in ${pybind11_DIR}), so the module would not import. "
            "Install the pybind11 that GNU Radio was built with (apt install pybind11-dev, or "
            "conda install pybind11 pybind11-abi=${gr_abi_version}), remove any other from "
            "/usr/local/include, and configure again with -Upybind11_DIR.")
    endif()
endif()
