// SPDX-License-Identifier: GPL-3.0-or-later
// Usage: check_kernels INSTRUCTION_SET
#include "base/simd.h"
#include "checks.h"

#include <iostream>

int main(int count, char** arguments)
{
    using namespace gr::turbomimo;
    if (count != 2 || instruction_set() != arguments[1]) {
        std::cerr << "the kernels run on " << instruction_set()
                  << ", which was not asked for\n";
        return 2;
    }
    int status = 0;
    for (const check* each : check::all()) {
        try {
            each->run();
            std::cout << "ok      " << arguments[1] << ": " << each->name << '\n';
        } catch (const std::exception& error) {
            std::cout << "FAILED  " << each->name << ": " << error.what() << '\n';
            status = 1;
        }
    }
    return status;
}
