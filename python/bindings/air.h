// SPDX-License-Identifier: GPL-3.0-or-later
// The simulated radio path. Samples are (antennas, n).
#pragma once

#include "bindings.h"
#include "python_callback.h"
#include "radio_channel.h"
#include "shared_channel.h"

namespace gr::turbomimo
{

inline array<cfloat> copy_of(const air::rows& samples)
{
    array<cfloat> out({samples.antennas, samples.count});
    for (size_t a = 0; a < samples.antennas; ++a)
        std::copy_n(samples[a], samples.count, out.mutable_data() + a * samples.count);
    return out;
}

/// What `stage` makes of a copy of the samples, without the GIL.
template <class Stage>
array<cfloat> through(const array<cfloat>& samples, Stage stage)
{
    std::vector<cfloat> values = to_vector(samples);
    const air::rows in{values.data(), static_cast<size_t>(samples.shape(0)),
                       static_cast<size_t>(samples.shape(1))};
    air::rows out;
    {
        const py::gil_scoped_release unlocked;
        out = stage(in);
    }
    return copy_of(out);
}

/// `owner` has the methods draw and disturb. While Python exits, there is silence.
inline air::path::hooks hooks_of(const py::object& owner, size_t matrix)
{
    const auto call = [held = shared_reference(owner)](const auto& work) {
        if (const python_pass pass{}) {
            keep_thread_state();
            const py::gil_scoped_acquire locked;
            work(*held);
        }
    };
    return {
        [call, matrix](int64_t redraws) {
            air::rays drawn{1, 1, std::vector<cfloat>(matrix), std::vector<double>(matrix), {}};
            call([&](py::handle python) {
                drawn = python.attr("draw")(redraws).cast<air::rays>();
            });
            return drawn;
        },
        [call](int64_t first, const air::rows& heard) {
            call([&](py::handle python) {
                const array<cfloat> changed = python.attr("disturb")(first, copy_of(heard));
                for (size_t a = 0; a < heard.antennas; ++a)
                    std::copy_n(changed.data() + a * heard.count, heard.count, heard[a]);
            });
        }};
}

inline void bind_air(py::module_& m)
{
    using namespace pybind11::literals;
    m.attr("clock_delay") = air::sample_clock::delay;
    py::class_<air::rays>(m, "rays").def(py::init([](const array<cfloat>& weights,
                                                     const array<double>& cosines,
                                                     const array<float>& spreading) {
        const auto paths = static_cast<size_t>(weights.shape(1));
        const auto taps = spreading.size() ? static_cast<size_t>(spreading.shape(0)) : paths;
        return air::rays{paths, taps, to_vector(weights), to_vector(cosines),
                         to_vector(spreading)};
    }));
    py::class_<air::multipath>(m, "multipath")
        .def(py::init<size_t, size_t>())
        .def("set", &air::multipath::set)
        .def("run", [](air::multipath& filter, const array<cfloat>& samples) {
            return through(samples, [&](const air::rows& in) { return filter.run(in, 0); });
        });
    py::class_<air::path, std::shared_ptr<air::path>>(m, "radio_path")
        .def(py::init([](size_t tx, size_t rx, const air::noise::seed& transmit,
                         const air::noise::seed& receive, const py::object& owner) {
            return std::make_shared<air::path>(tx, rx, transmit, receive,
                                               hooks_of(owner, tx * rx));
        }))
        .def(
            "set",
            [](air::path& path, double saturation, float transmit_noise, double clock_ppm,
               int64_t profile, double doppler, double carrier, bool disturbed, float noise,
               std::vector<cfloat> images, size_t skew) {
                path.set({saturation, transmit_noise, clock_ppm, profile, doppler, carrier,
                          disturbed, noise, std::move(images), skew});
            },
            "saturation"_a, "transmit_noise"_a, "clock_ppm"_a, "profile"_a, "doppler"_a,
            "carrier"_a, "disturbed"_a, "noise"_a, "images"_a, "skew"_a)
        .def("transmit",
             [](air::path& path, const array<cfloat>& samples) {
                 return through(samples,
                                [&](const air::rows& in) { return path.transmit(in); });
             })
        .def("receive",
             [](air::path& path, const array<cfloat>& samples) {
                 return through(samples, [&](const air::rows& in) { return path.receive(in); });
             })
        .def("prime", [](air::path& path, const array<cfloat>& samples) {
            through(samples, [&](const air::rows& in) {
                path.prime(in);
                return air::rows();
            });
        });
    py::class_<radio_channel, gr::block, gr::basic_block, std::shared_ptr<radio_channel>>(
        m, "radio_channel")
        .def(py::init([](std::shared_ptr<air::path> path, const std::string& redraw_tag) {
            return gnuradio::make_block_sptr<radio_channel>(std::move(path), redraw_tag);
        }));
    py::class_<air::mixer, std::shared_ptr<air::mixer>>(m, "mixer")
        .def(py::init<std::vector<std::shared_ptr<air::path>>, std::shared_ptr<air::path>>())
        .def("set", &air::mixer::set);
    py::class_<shared_channel, gr::block, gr::basic_block, std::shared_ptr<shared_channel>>(
        m, "shared_channel")
        .def(py::init([](std::shared_ptr<air::mixer> mixer, const std::string& redraw_tag) {
            return gnuradio::make_block_sptr<shared_channel>(std::move(mixer), redraw_tag);
        }));
}

} // namespace gr::turbomimo
