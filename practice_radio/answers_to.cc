// SPDX-License-Identifier: GPL-3.0-or-later
// For the tests: how many devices the practice radio would add to a search, without making one.
// Usage: answers_to MODULE ARGUMENTS
#include <SoapySDR/Modules.hpp>
#include <SoapySDR/Registry.hpp>

#include <iostream>

int main(int count, char** words)
{
    if (count != 3 || !SoapySDR::loadModule(words[1]).empty())
        return 2;
    const auto finders = SoapySDR::Registry::listFindFunctions();
    for (const char* name : {"practice", "turbomimo_test"})
        std::cout << finders.at(name)(SoapySDR::KwargsFromString(words[2])).size() << '\n';
}
