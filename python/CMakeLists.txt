# SPDX-License-Identifier: GPL-3.0-or-later
if(NOT Python_EXECUTABLE)
    find_program(path_python NAMES python3 python NAMES_PER_DIR)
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
target_compile_definitions(_native PRIVATE ${gr_abi_definitions})
if(NOT MSVC)
    target_compile_options(_native PRIVATE -O1) # glue: -O1 halves its build time
endif()

if(SKBUILD)
    set(GR_PYTHON_DIR .)
elseif(NOT GR_PYTHON_DIR)
    # The folder that this Python searches under the prefix, or else the usual one.
    execute_process(OUTPUT_VARIABLE GR_PYTHON_DIR OUTPUT_STRIP_TRAILING_WHITESPACE
        COMMAND ${Python_EXECUTABLE} -c [=[
import pathlib, site, sys
prefix = pathlib.Path(sys.argv[1])
inside = [p for p in map(pathlib.Path, site.getsitepackages()) if prefix in p.parents]
inside = [p.relative_to(prefix).as_posix() for p in inside]
inside = [p for p in inside if p.lower().startswith("lib")]
usual = "lib/python%d.%d/site-packages" % sys.version_info[:2]
print(inside[0] if inside else "Lib/site-packages" if sys.platform == "win32" else usual)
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
if(APPLE)
    set(origin @loader_path)
else()
    set(origin $ORIGIN)
endif()
set_target_properties(_native PROPERTIES INSTALL_RPATH "${origin}/${to_library}")

install(TARGETS gnuradio-turbomimo EXPORT gnuradio-turbomimoTargets
    LIBRARY DESTINATION ${library_dir} ARCHIVE DESTINATION ${library_dir}
    RUNTIME DESTINATION ${CMAKE_INSTALL_BINDIR} INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
if(WIN32) # Python looks for a DLL beside the module that needs it, and not on the PATH
    install(FILES $<TARGET_FILE:gnuradio-turbomimo> DESTINATION ${package})
endif()
install(TARGETS _native LIBRARY DESTINATION ${package})
install(DIRECTORY turbomimo/ DESTINATION ${package} PATTERN __pycache__ EXCLUDE)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/grc/ DESTINATION ${package}/grc)
if(NOT SKBUILD)
    get_filename_component(site ${GR_PYTHON_DIR} ABSOLUTE BASE_DIR ${CMAKE_INSTALL_PREFIX})
    file(RELATIVE_PATH site_from_bin ${CMAKE_INSTALL_FULL_BINDIR} ${site})
    if(WIN32)
        set(launcher turbomimo.bat)
    else()
        set(launcher turbomimo)
    endif()
    configure_file(${launcher}.in ${CMAKE_CURRENT_BINARY_DIR}/${launcher} @ONLY)
    install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/${launcher} DESTINATION ${CMAKE_INSTALL_BINDIR})
endif()
install(DIRECTORY turbomimo_command DESTINATION ${GR_PYTHON_DIR} PATTERN __pycache__ EXCLUDE)
if(NOT SKBUILD) # pip does this itself. Users cannot write there, and would compile at each start.
    install(CODE "
        get_filename_component(folder \"${package}\" ABSOLUTE BASE_DIR \"\${CMAKE_INSTALL_PREFIX}\")
        execute_process(COMMAND \"${Python_EXECUTABLE}\" -S -m compileall -q \"\$ENV{DESTDIR}\${folder}\")")
endif()
