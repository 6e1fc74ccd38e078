# SPDX-License-Identifier: GPL-3.0-or-later
# Only the parsers guide the fuzzer. Tracing the kernels too would slow every sanitized test.
set(parsers blocks/plumbing/fields.cc blocks/plumbing/frame_decoder.cc
    blocks/plumbing/format_dictionary.cc blocks/plumbing/protocol.cc code/ldpc/codewords.cc
    code/ldpc/encoder.cc code/ldpc/graph.cc detect/constellation.cc frame/pass_decoder.cc
    code/conv_code.cc detect/frame_detector.cc frame/frame_format.cc wifi/header_reader.cc
    wifi/headers.cc wifi/modulator.cc wifi/packet_finder.cc wifi/psdu.cc wifi/standard.cc
    link/header.cc link/packet_finder.cc link/payload.cc)
list(TRANSFORM parsers PREPEND ${PROJECT_SOURCE_DIR}/lib/)
set_property(SOURCE ${parsers} DIRECTORY ${PROJECT_SOURCE_DIR}/lib
    APPEND PROPERTY COMPILE_OPTIONS -fsanitize=fuzzer-no-link)
add_executable(fuzz_parsers fuzz_parsers.cc)
target_compile_options(fuzz_parsers PRIVATE -fsanitize=fuzzer-no-link)
target_link_options(fuzz_parsers PRIVATE -fsanitize=fuzzer)
target_link_libraries(fuzz_parsers PRIVATE gnuradio-turbomimo PkgConfig::FFTW3F)
