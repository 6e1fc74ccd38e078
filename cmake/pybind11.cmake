# SPDX-License-Identifier: GPL-3.0-or-later
# Finds a pybind11 whose types GNU Radio's own bindings share. With any other, the module would
# build, and then fail to import. Sets gr_abi to the name of GNU Radio's ABI.
foreach(flag "" -E) # pip hides the system's packages from a build, by way of PYTHONPATH
    execute_process(OUTPUT_VARIABLE gr_bindings OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET
        COMMAND ${Python_EXECUTABLE} ${flag} -c
            "from gnuradio.gr import gr_python as m; print(m.__file__)")
    if(EXISTS "${gr_bindings}")
        break()
    endif()
endforeach()
if(EXISTS "${gr_bindings}")
    file(STRINGS ${gr_bindings} gr_abi REGEX "__pybind11_internals_v[0-9]" LIMIT_COUNT 1)
elseif(NOT SKBUILD) # a wheel may be built for another environment
    message(FATAL_ERROR "${Python_EXECUTABLE} cannot import gnuradio; "
        "name a Python that can with -DPython_EXECUTABLE=")
endif()

# The one installed beside GNU Radio comes before any on CMake's paths.
find_package(pybind11 QUIET CONFIG NO_DEFAULT_PATH PATHS ${Gnuradio_DIR}/../pybind11
    ${Gnuradio_DIR}/../../../cmake/pybind11 ${Gnuradio_DIR}/../../../share/cmake/pybind11
    ${Gnuradio_DIR}/../../../../share/cmake/pybind11)
find_package(pybind11 REQUIRED CONFIG)

# Ask the compiler, since headers in /usr/local can hide those that CMake chose.
set(folders ${pybind11_INCLUDE_DIRS} ${Python_INCLUDE_DIRS})
list(TRANSFORM folders PREPEND -I)
separate_arguments(flags NATIVE_COMMAND "${CMAKE_CXX_FLAGS}")
execute_process(OUTPUT_VARIABLE macros ERROR_QUIET COMMAND ${CMAKE_CXX_COMPILER} ${flags}
    -std=c++17 ${folders} -include pybind11/pybind11.h -E -dM -x c++ /dev/null)
if(macros MATCHES "define PYBIND11_INTERNALS_VERSION ([0-9]+)")
    set(our_version ${CMAKE_MATCH_1})
    if(gr_abi MATCHES "internals_v([0-9]+)")
        if(NOT our_version EQUAL CMAKE_MATCH_1)
            message(FATAL_ERROR "pybind11 mismatch: GNU Radio's bindings have ABI version "
                "${CMAKE_MATCH_1}, but the pybind11 headers found have ${our_version} (the package "
                "is ${pybind11_VERSION}, in ${pybind11_DIR}), so the module would not import. "
                "Install the pybind11 that GNU Radio was built with (apt install pybind11-dev), "
                "remove any other from /usr/local/include, and configure again with -Upybind11_DIR.")
        endif()
    endif()
endif()
