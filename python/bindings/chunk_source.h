// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "base/stored_samples.h"
#include "bindings.h"

#include <gnuradio/io_signature.h>
#include <gnuradio/sync_block.h>

#include <algorithm>
#include <memory>
#include <utility>
#include <vector>

namespace gr::turbomimo
{

/// How to read `samples`, which are complex or (n, 2) real. If NumPy has to convert them first,
/// they are replaced.
inline stored_samples readable(py::array& samples)
{
    using type = stored_samples::type;
    const auto as = [&](type component) {
        return stored_samples{static_cast<const char*>(samples.data()), samples.strides(0),
                              component};
    };
    if (samples.ndim() == 1) {
        samples = py::array_t<cfloat, py::array::forcecast>(samples);
        return as(type::float32);
    }
    if (samples.strides(1) == samples.itemsize()) {
        if (py::isinstance<py::array_t<int16_t>>(samples))
            return as(type::int16);
        if (py::isinstance<py::array_t<int8_t>>(samples))
            return as(type::int8);
        if (py::isinstance<py::array_t<float>>(samples))
            return as(type::float32);
    }
    samples = array<float>(samples);
    return as(type::float32);
}

/// Of one sample in `step`, on each antenna.
inline float energy_of(std::vector<py::array> antennas, ptrdiff_t step)
{
    float energy = 0;
    std::vector<cfloat> probes;
    for (py::array& samples : antennas) {
        stored_samples stored = readable(samples);
        stored.stride *= step;
        probes.resize((samples.shape(0) + step - 1) / step);
        stored.convert(0, probes.size(), probes.data());
        for (const cfloat probe : probes)
            energy += std::norm(probe);
    }
    return energy;
}

/// Streams arrays that Python gives, a chunk at a time. It holds the GIL only to ask for one,
/// so its buffers can be small enough to stay in cache.
class chunk_source : public gr::sync_block
{
public:
    /// `next` returns an array for each antenna, all of one length, or None at the end. A
    /// `full_scale` other than 1 goes into a tag on the first sample.
    chunk_source(int antennas, py::object next, double full_scale)
        : gr::sync_block("chunk_source", io_signature::make(0, 0, 0),
                         io_signature::make(antennas, antennas, sizeof(cfloat))),
          d_python(new python_side{std::move(next), {}},
                   [](python_side* side) {
                       const py::gil_scoped_acquire locked;
                       delete side;
                   }),
          d_full_scale(full_scale)
    {
        for (int port = 0; port < antennas; ++port)
            set_min_output_buffer(port, 1 << 16);
    }

    int work(int room, gr_vector_const_void_star&, gr_vector_void_star& out) override
    {
        while (d_sent == d_length)
            if (!fetch())
                return WORK_DONE;
        if (d_full_scale != 1 && nitems_written(0) == 0)
            for (unsigned port = 0; port < out.size(); ++port)
                add_item_tag(port, 0, pmt::intern("full_scale"),
                             pmt::from_double(d_full_scale));
        const size_t count = std::min<size_t>(room, d_length - d_sent);
        for (size_t a = 0; a < out.size(); ++a)
            d_rows[a].convert(d_sent, count, static_cast<cfloat*>(out[a]));
        d_sent += count;
        return static_cast<int>(count);
    }

private:
    struct python_side {
        py::object next;
        std::vector<py::array> chunk;
    };

    bool fetch()
    {
        const py::gil_scoped_acquire locked;
        d_python->chunk.clear();
        d_rows.clear();
        d_sent = d_length = 0;
        const py::object chunk = d_python->next();
        if (chunk.is_none())
            return false;
        for (const py::handle samples : chunk)
            d_rows.push_back(readable(d_python->chunk.emplace_back(samples.cast<py::array>())));
        d_length = d_python->chunk[0].shape(0);
        return true;
    }

    std::shared_ptr<python_side> d_python;
    const double d_full_scale;
    std::vector<stored_samples> d_rows;
    size_t d_sent = 0;
    size_t d_length = 0;
};

} // namespace gr::turbomimo
