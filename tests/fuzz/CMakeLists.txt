# SPDX-License-Identifier: GPL-3.0-or-later
target_compile_options(turbomimo-signal PRIVATE -fsanitize=fuzzer-no-link)
target_compile_options(gnuradio-turbomimo PRIVATE -fsanitize=fuzzer-no-link)
add_executable(fuzz_parsers fuzz_parsers.cc)
target_compile_options(fuzz_parsers PRIVATE -fsanitize=fuzzer-no-link)
target_link_options(fuzz_parsers PRIVATE -fsanitize=fuzzer)
target_link_libraries(fuzz_parsers PRIVATE gnuradio-turbomimo PkgConfig::FFTW3F)
