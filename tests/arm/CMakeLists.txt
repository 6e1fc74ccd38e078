# SPDX-License-Identifier: GPL-3.0-or-later
file(GLOB checks CONFIGURE_DEPENDS *.cc)
add_executable(check_kernels ${checks})
set_target_properties(check_kernels PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_compile_options(check_kernels PRIVATE -O1)
target_link_libraries(check_kernels PRIVATE turbomimo-signal)
