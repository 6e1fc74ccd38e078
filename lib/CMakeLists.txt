# SPDX-License-Identifier: GPL-3.0-or-later
file(GLOB signal_sources CONFIGURE_DEPENDS
    base/*.cc detect/*.cc code/*.cc code/ldpc/*.cc frame/*.cc reestimate/*.cc ofdm/*.cc wifi/*.cc link/*.cc
    air/*.cc)
file(GLOB_RECURSE block_sources CONFIGURE_DEPENDS blocks/*.cc)

# The signal processing is built without GNU Radio's headers, so it cannot come to depend on it.
add_library(turbomimo-signal OBJECT ${signal_sources})
target_include_directories(turbomimo-signal PUBLIC ${PROJECT_SOURCE_DIR}/include .)
target_link_libraries(turbomimo-signal PUBLIC hwy::hwy ZLIB::ZLIB PkgConfig::FFTW3F)
# Only the sets that the kernels are tested on, whatever others a newer Highway knows. The scalable
# ones could not work: the kernels keep registers in arrays.
set(used_sets HWY_AVX3|HWY_AVX2|HWY_NEON|HWY_SCALAR)
if(hwy_VERSION VERSION_GREATER_EQUAL 1.0.4)
    string(APPEND used_sets |HWY_NEON_WITHOUT_AES)
endif()
if(TURBOMIMO_SANITIZE)
    # With every check in their unrolled loops, Clang 14 takes many minutes to optimise these.
    set_property(SOURCE code/rough_viterbi.cc PROPERTY COMPILE_OPTIONS -fno-sanitize=pointer-overflow)
    set_property(SOURCE detect/layered_detection.cc PROPERTY COMPILE_OPTIONS -O0)
else()
    string(APPEND used_sets |HWY_SSE4)
endif()
# "portable" is the one-lane set with every compiler. Some would get an emulation of four lanes.
target_compile_definitions(turbomimo-signal PRIVATE
    "HWY_DISABLED_TARGETS=(~(${used_sets}))" HWY_BROKEN_EMU128=1)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(aarch64|arm64|ARM64)")
    # Every such processor has NEON, so there is nothing to choose. Told that it cannot ask the
    # system, Highway also stops marking functions "+crypto", which GCC then fails to inline.
    target_compile_definitions(turbomimo-signal PRIVATE
        HWY_COMPILE_ONLY_STATIC TOOLCHAIN_MISS_SYS_AUXV_H)
    target_compile_options(turbomimo-signal PUBLIC $<$<CXX_COMPILER_ID:GNU>:-Wno-psabi>)
endif()
if(NOT MSVC)
    # Neither flag gives up NaN or infinity, which the kernels test for.
    target_compile_options(turbomimo-signal PRIVATE -fno-math-errno -fno-trapping-math
        "$<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range;-fno-semantic-interposition>")
endif()

if(CMAKE_CXX_COMPILER_ID STREQUAL GNU AND CMAKE_SYSTEM_PROCESSOR STREQUAL x86_64)
    # Otherwise short arrays are cleared and copied by string instructions, which start slowly.
    target_compile_options(turbomimo-signal PRIVATE -mstringop-strategy=libcall)
endif()

# GCC 12 vectorises Highway's one-lane sums of squares wrongly, counting a term twice. These
# files have explicit SIMD and nothing to gain from it.
set_property(SOURCE detect/qr.cc detect/batched_search.cc detect/axis_search.cc
    detect/direct_detection.cc
    detect/mmse_pic.cc detect/expectation_propagation.cc detect/brief_propagation.cc
    detect/soft_symbols.cc
    detect/mmse_filter.cc detect/layered_detection.cc detect/layer_plan.cc detect/log_map.cc
    reestimate/tone_matrices.cc reestimate/phase_error.cc ofdm/block_sums.cc
    ofdm/rows.cc
    APPEND PROPERTY COMPILE_OPTIONS $<$<CXX_COMPILER_ID:GNU>:-fno-tree-loop-vectorize>)

if(TURBOMIMO_KERNELS_ONLY)
    return()
endif()

add_library(gnuradio-turbomimo SHARED ${block_sources})
# GNU Radio's headers take longer to compile than any block, so they are read only once.
set_target_properties(gnuradio-turbomimo PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
# The bindings use more than the public headers declare.
set_target_properties(gnuradio-turbomimo PROPERTIES WINDOWS_EXPORT_ALL_SYMBOLS ON)
target_link_libraries(gnuradio-turbomimo
    PUBLIC gnuradio::gnuradio-runtime PRIVATE turbomimo-signal Threads::Threads)
target_include_directories(gnuradio-turbomimo PUBLIC
    $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include> $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}>)
target_compile_features(gnuradio-turbomimo INTERFACE cxx_std_17)
# A real-time loop has no use for symbol interposition within the library.
target_link_options(gnuradio-turbomimo PRIVATE $<$<PLATFORM_ID:Linux>:-Wl,-Bsymbolic-functions>)
