// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "base/complex.h"
#include "base/require.h"
#include "bindings.h"
#include "python_callback.h"
#include <gnuradio/turbomimo/detector_options.h>

#include <algorithm>
#include <exception>
#include <memory>
#include <utility>
#include <vector>

namespace gr::turbomimo
{

/// A Python function as a `detector_function`. It is given copies, in the shapes that `detect`
/// takes, and returns the LLRs, or None if it has failed.
class python_detector
{
public:
    /// A block's threads must not throw, so `in_block` turns an exception into a failure.
    python_detector(py::object function, bool in_block)
        : d_function(shared_reference(std::move(function))), d_in_block(in_block)
    {
    }

    bool operator()(const detector_input& in, float* extrinsic) const
    {
        const python_pass pass;
        if (!pass)
            return false;
        keep_thread_state();
        const py::gil_scoped_acquire locked;
        try {
            return call(in, extrinsic);
        } catch (const std::exception&) {
            if (!d_in_block)
                throw;
            return false;
        }
    }

private:
    /// Of that shape, with the `count` values repeated to fill it.
    template <class T>
    static array<T> tiled(const T* values, size_t count, const std::vector<size_t>& shape)
    {
        array<T> out(shape);
        const auto size = static_cast<size_t>(out.size());
        for (size_t at = 0; at < size; at += count)
            std::copy_n(values, std::min(count, size - at), out.mutable_data() + at);
        return out;
    }

    static py::object noise_of(const detector_input& in)
    {
        const size_t rx = in.rx;
        if (in.covariances)
            return tiled(in.covariances, in.noise_count * rx * rx, {in.vectors, rx, rx});
        if (std::equal(in.variances + 1, in.variances + in.noise_count, in.variances))
            return py::float_(in.variances[0]);
        return tiled(in.variances, in.noise_count, {in.vectors});
    }

    static py::object points_of(const detector_input& in)
    {
        if (in.points.size() == 1)
            return to_array(in.points[0]);
        py::list each;
        for (const auto& points : in.points)
            each.append(to_array(points));
        return py::object(std::move(each));
    }

    bool call(const detector_input& in, float* extrinsic) const
    {
        const size_t rx = in.rx;
        const size_t streams = in.streams;
        const size_t count = in.vectors * in.bits;
        array<float> priors({in.vectors, static_cast<size_t>(in.bits)});
        if (in.priors)
            std::copy_n(in.priors, count, priors.mutable_data());
        else
            std::fill_n(priors.mutable_data(), count, 0.0F);
        const py::object result = (*d_function)(
            tiled(in.y, in.vectors * rx, {in.vectors, rx}),
            tiled(in.channel, in.channel_count * rx * streams, {in.vectors, rx, streams}),
            noise_of(in), points_of(in), priors);
        if (result.is_none())
            return false;
        const array<float> llrs(result);
        require(static_cast<size_t>(llrs.size()) == count, "a detector must return ", count,
                " LLRs");
        std::copy_n(llrs.data(), count, extrinsic);
        return true;
    }

    std::shared_ptr<py::handle> d_function;
    bool d_in_block;
};

} // namespace gr::turbomimo
