# SPDX-License-Identifier: GPL-3.0-or-later
if(NOT Python_EXECUTABLE)
    find_program(path_python python3)
    foreach(candidate ${PYTHON_EXECUTABLE} ${path_python} /usr/bin/python3)
        execute_process(COMMAND ${candidate} -c "import gnuradio.gr"
            RESULT_VARIABLE failed OUTPUT_QUIET ERROR_QUIET)
        if(NOT failed)
            set(Python_EXECUTABLE ${candidate} CACHE FILEPATH "The Python that sees GNU Radio")
            break()
        endif()
    endforeach()
    if(NOT Python_EXECUTABLE)
        message(FATAL_ERROR "No Python here can import gnuradio; name one with -DPython_EXECUTABLE=")
    endif()
endif()
find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
include(${PROJECT_SOURCE_DIR}/cmake/pybind11.cmake)

file(GLOB binding_sources CONFIGURE_DEPENDS bindings/*.cc)
pybind11_add_module(_native NO_EXTRAS ${binding_sources})
target_link_libraries(_native PRIVATE gnuradio-turbomimo)
target_compile_options(_native PRIVATE -O1) # glue: -O1 halves its build time

# pybind11 keeps the types of different compilers apart, although Clang follows GCC's ABI. So a
# Clang build takes the names from GNU Radio's own bindings.
if(CMAKE_CXX_COMPILER_ID STREQUAL Clang)
    if(gr_abi MATCHES "_gcc_libstdcpp(_cxxabi[0-9]+)")
        target_compile_definitions(_native PRIVATE
            PYBIND11_COMPILER_TYPE="_gcc" PYBIND11_BUILD_ABI="${CMAKE_MATCH_1}")
    endif()
endif()

if(SKBUILD)
    set(GR_PYTHON_DIR .)
elseif(NOT GR_PYTHON_DIR)
    # The folder that this Python searches under the prefix, or else the usual one.
    execute_process(OUTPUT_VARIABLE GR_PYTHON_DIR OUTPUT_STRIP_TRAILING_WHITESPACE
        COMMAND ${Python_EXECUTABLE} -c [=[
import os, site, sys
prefix = os.path.join(sys.argv[1], "")
inside = [os.path.relpath(p, prefix) for p in site.getsitepackages() if p.startswith(prefix + "lib")]
print(inside[0] if inside else "lib/python%d.%d/site-packages" % sys.version_info[:2])
]=] ${CMAKE_INSTALL_PREFIX})
endif()
set(package ${GR_PYTHON_DIR}/gnuradio/turbomimo)

if(SKBUILD)
    set(library_dir ${package})
else()
    set(library_dir ${CMAKE_INSTALL_LIBDIR})
endif()
get_filename_component(from ${package} ABSOLUTE BASE_DIR ${CMAKE_INSTALL_PREFIX})
get_filename_component(to ${library_dir} ABSOLUTE BASE_DIR ${CMAKE_INSTALL_PREFIX})
file(RELATIVE_PATH to_library ${from} ${to})
set_target_properties(_native PROPERTIES INSTALL_RPATH "$ORIGIN/${to_library}")

install(TARGETS gnuradio-turbomimo EXPORT gnuradio-turbomimoTargets
    LIBRARY DESTINATION ${library_dir} INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(TARGETS _native LIBRARY DESTINATION ${package})
install(DIRECTORY turbomimo/ DESTINATION ${package} PATTERN __pycache__ EXCLUDE)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/grc/ DESTINATION ${package}/grc)
if(NOT SKBUILD)
    get_filename_component(site ${GR_PYTHON_DIR} ABSOLUTE BASE_DIR ${CMAKE_INSTALL_PREFIX})
    file(RELATIVE_PATH site_from_bin ${CMAKE_INSTALL_FULL_BINDIR} ${site})
    configure_file(turbomimo.in ${CMAKE_CURRENT_BINARY_DIR}/turbomimo @ONLY)
    install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/turbomimo DESTINATION ${CMAKE_INSTALL_BINDIR})
endif()
install(DIRECTORY turbomimo_command DESTINATION ${GR_PYTHON_DIR} PATTERN __pycache__ EXCLUDE)
if(NOT SKBUILD) # pip does this itself. Users cannot write there, and would compile at each start.
    install(CODE "
        get_filename_component(folder \"${package}\" ABSOLUTE BASE_DIR \"\${CMAKE_INSTALL_PREFIX}\")
        execute_process(COMMAND \"${Python_EXECUTABLE}\" -S -m compileall -q \"\$ENV{DESTDIR}\${folder}\")")
endif()
