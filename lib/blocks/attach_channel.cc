// SPDX-License-Identifier: GPL-3.0-or-later
#include "base/require.h"
#include "blocks/plumbing/counting_block.h"
#include "blocks/plumbing/fields.h"
#include "blocks/plumbing/outbox.h"
#include "blocks/plumbing/vector_recycler.h"
#include "detect/frame_detector.h"
#include <gnuradio/turbomimo/attach_channel.h>

#include <numeric>

namespace gr::turbomimo
{
namespace
{

void validate_noise(double noise_var)
{
    require(noise_var > 0, "noise_var must be above 0, not ", noise_var);
}

enum class noise_input : uint8_t { mean, per_vector, covariance };

noise_input noise_named(const std::string& name)
{
    if (name == "mean")
        return noise_input::mean;
    if (name == "per-vector")
        return noise_input::per_vector;
    require(name == "covariance", "noise must be 'mean', 'per-vector' or 'covariance', not '",
            name, "'");
    return noise_input::covariance;
}

class attach_block : public attach_channel, public counting_block
{
public:
    attach_block(const frame_format& format, int rx, double noise_var, noise_input noise)
        : gr::block(
              "attach_channel",
              io_signature::makev(
                  noise == noise_input::mean ? 2 : 3, 3,
                  {item_size(rx), item_size(rx * format.streams()),
                   noise == noise_input::covariance ? item_size(rx * rx) : int{sizeof(float)}}),
              io_signature::make(1, 1, item_size(rx))),
          d_vectors(format.vectors()), d_rx(rx), d_matrix(d_rx * format.streams()),
          d_noise_input(noise), d_noise_var(noise_var), d_outbox(rx)
    {
        set_min_output_buffer(0, 2048);
    }

    double noise_var() const override { return d_noise_var; }

    void set_noise_var(double noise_var) override
    {
        validate_noise(noise_var);
        d_noise_var = noise_var;
    }

    bool stop() override
    {
        if (input_ended(0) || input_ended(1))
            cut_off();
        return true;
    }

    void forecast(int, gr_vector_int& required) override
    {
        for (size_t port = 0; port < required.size(); ++port)
            required[port] = d_outbox.empty() && d_carried[port].empty();
    }

    int advance(int room, gr_vector_int& available, gr_vector_const_void_star& in,
                gr_vector_void_star& out) override
    {
        if (d_outbox.items() >= static_cast<size_t>(room))
            return d_outbox.send(*this, 0, out[0], room);
        // An input with carried items is read from those, and its stream has to wait.
        std::array<const char*, 3> next{};
        size_t count = SIZE_MAX;
        for (size_t port = 0; port < in.size(); ++port) {
            const auto& carried = d_carried[port];
            next[port] = carried.empty() ? static_cast<const char*>(in[port]) : carried.data();
            count = std::min<size_t>(count, carried.empty() ? available[port]
                                                            : carried.size() / size_on(port));
        }
        const uint64_t first = nitems_read(0);
        size_t at = 0;
        for (const tag_t& tag :
             tags_ahead(d_carried[0].empty() ? static_cast<int>(count) : 0)) {
            take(next, tag.offset - first - at);
            at = tag.offset - first;
            if (tag.key == TURBOMIMO_KEY("frame_start"))
                cut_off();
            else if (tag.key != TURBOMIMO_KEY("frame"))
                d_tags.push_back(make_tag(tag.key, tag.value, d_y.size() / d_rx));
        }
        take(next, count - at);
        for (size_t port = 0; port < in.size(); ++port) {
            auto& carried = d_carried[port];
            if (carried.empty())
                consume(static_cast<int>(port), static_cast<int>(count));
            else
                carried.erase(carried.begin(),
                              carried.begin() + static_cast<ptrdiff_t>(count * size_on(port)));
        }
        return d_outbox.send(*this, 0, out[0], room);
    }

private:
    static int item_size(int values) { return static_cast<int>(sizeof(cfloat)) * values; }
    size_t size_on(size_t port) const
    {
        return input_signature()->sizeof_stream_item(static_cast<int>(port));
    }

    /// Takes `count` items from each input, and moves `next` past them.
    void take(std::array<const char*, 3>& next, size_t count)
    {
        while (count > 0) {
            const size_t taken = std::min(count, d_vectors - d_y.size() / d_rx);
            const auto* y = reinterpret_cast<const cfloat*>(next[0]);
            const auto* h = reinterpret_cast<const cfloat*>(next[1]);
            const auto* noise = reinterpret_cast<const float*>(next[2]);
            d_y.insert(d_y.end(), y, y + taken * d_rx);
            if (taken < d_vectors)
                d_channel.insert(d_channel.end(), h, h + taken * d_matrix);
            next[0] += taken * d_rx * sizeof(cfloat);
            next[1] += taken * d_matrix * sizeof(cfloat);
            if (noise) {
                const size_t bytes = taken * size_on(2);
                d_noises.insert(d_noises.end(), noise, noise + bytes / sizeof(float));
                next[2] += bytes;
            }
            count -= taken;
            if (d_y.size() == d_vectors * d_rx)
                finish_frame(taken < d_vectors ? d_channel.data() : h);
        }
    }

    void take_back(size_t port, std::vector<char>&& bytes) override
    {
        d_carried[port].insert(d_carried[port].end(), bytes.begin(), bytes.end());
    }

    pmt::pmt_t frame_noise()
    {
        if (d_noise_input == noise_input::per_vector)
            return pmt::init_f32vector(d_noises.size(), d_noises);
        if (d_noise_input == noise_input::covariance)
            return pmt::init_c32vector(d_noises.size() / 2,
                                       reinterpret_cast<const cfloat*>(d_noises.data()));
        const double sum = std::accumulate(d_noises.begin(), d_noises.end(), 0.0);
        const double mean =
            d_noises.empty() ? d_noise_var.load() : sum / static_cast<double>(d_vectors);
        if (!d_noise || pmt::to_double(d_noise) != mean)
            d_noise = pmt::from_double(mean);
        return d_noise;
    }

    void finish_frame(const cfloat* channel)
    {
        size_t size = d_vectors * d_matrix;
        const pmt::pmt_t matrices =
            d_matrices.take(size, [](size_t count) { return pmt::make_c32vector(count, 0); });
        cfloat* values = pmt::c32vector_writable_elements(matrices, size);
        std::copy_n(channel, size, values);
        fields tag;
        tag.add(TURBOMIMO_KEY("noise_var"), frame_noise())
            .add(TURBOMIMO_KEY("channel"), matrices);
        d_tags.push_back(make_tag(TURBOMIMO_KEY("frame"), tag_value(tag)));
        d_outbox.push(std::exchange(d_y, d_outbox.spare()), std::exchange(d_tags, {}));
        d_y.clear();
        d_channel.clear();
        d_noises.clear();
        ++d_frames;
    }

    void cut_off()
    {
        if (d_y.empty())
            return;
        report(d_cut_off, concat("dropped a frame, cut off after ", d_y.size() / d_rx, " of ",
                                 d_vectors, " vectors"));
        d_y.clear();
        d_tags.clear();
        d_channel.clear();
        d_noises.clear();
    }

    void start_afresh() override
    {
        cut_off();
        if (!d_outbox.empty())
            report(d_cut_off, "the flowgraph was restarted with frames still to send",
                   static_cast<int64_t>(d_outbox.frames()));
        d_outbox.clear();
        d_carried = {};
    }

    const size_t d_vectors, d_rx, d_matrix;
    const noise_input d_noise_input;
    std::atomic<double> d_noise_var;
    std::vector<cfloat> d_y, d_channel;
    std::vector<tag_t> d_tags;
    std::vector<float> d_noises; ///< the frame's items of input 2
    pmt::pmt_t d_noise;
    vector_recycler d_matrices;
    std::array<std::vector<char>, 3> d_carried;
    outbox<cfloat> d_outbox;

    counter& d_frames = add_counter("frames");
    counter& d_cut_off = add_counter("cut_off_frames");
};

} // namespace

attach_channel::sptr attach_channel::make(const frame_format& format, int rx_antennas,
                                          double noise_var, const std::string& noise)
{
    validate_antennas(rx_antennas, format.streams());
    validate_noise(noise_var);
    const size_t entries =
        static_cast<size_t>(format.vectors()) * rx_antennas * format.streams();
    require(entries <= max_channel_entries, "vectors * rx_antennas * streams must not exceed ",
            max_channel_entries, ", but is ", entries);
    const noise_input input = noise_named(noise);
    const size_t squares = static_cast<size_t>(format.vectors()) * rx_antennas * rx_antennas;
    require(input != noise_input::covariance || squares <= max_channel_entries,
            "vectors * rx_antennas * rx_antennas must not exceed ", max_channel_entries,
            ", but is ", squares);
    return gnuradio::make_block_sptr<attach_block>(format, rx_antennas, noise_var, input);
}

} // namespace gr::turbomimo
