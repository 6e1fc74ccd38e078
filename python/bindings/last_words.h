// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/logger.h>

#include <chrono>
#include <cstdlib>
#include <exception>
#include <thread>

namespace gr::turbomimo
{

/// GNU Radio stops a block in a destructor, so a driver that throws there, as an unplugged
/// radio's does, cannot be caught. This logs the error as "last_words" in place of aborting,
/// and gives the program ten seconds to close its files and exit. Each new top block undoes it.
inline void linger_on_terminate()
{
    std::set_terminate([] {
        try {
            if (const std::exception_ptr thrown = std::current_exception())
                std::rethrow_exception(thrown);
        } catch (const std::exception& error) {
            gr::logger("last_words").error("{:s}", error.what());
            std::this_thread::sleep_for(std::chrono::seconds(10));
            std::_Exit(2);
        } catch (...) {
            std::abort();
        }
        std::abort();
    });
}

} // namespace gr::turbomimo
