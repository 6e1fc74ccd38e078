# SPDX-License-Identifier: GPL-3.0-or-later
# A user's project, which test_install.py builds against the installed package.
cmake_minimum_required(VERSION 3.18)
project(link LANGUAGES CXX)
find_package(gnuradio-turbomimo 0.2 REQUIRED)
find_package(Gnuradio REQUIRED COMPONENTS blocks)
add_executable(link link.cc)
target_link_libraries(link PRIVATE gnuradio::gnuradio-turbomimo gnuradio::gnuradio-blocks)
