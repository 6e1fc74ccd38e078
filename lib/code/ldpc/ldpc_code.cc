// SPDX-License-Identifier: GPL-3.0-or-later
#include "base/require.h"
#include "code/ldpc/codewords.h"
#include "code/ldpc/standard_graphs.h"
#include "code/ldpc/tables.h"

#include <algorithm>
#include <deque>
#include <mutex>
#include <regex>

namespace gr::turbomimo
{
namespace
{

using shared_tables = std::shared_ptr<const ldpc_tables>;

ldpc_encoder encoder_for(const ldpc_graph& graph)
{
    const ldpc_code::matrix checks = graph.expanded();
    const int least_k = std::max(0, checks.columns - checks.rows);
    ldpc_encoder encoder(checks, least_k);
    const int k = static_cast<int>(encoder.info_columns().size());
    require(k > 0, "the matrix leaves no information bits, since its rank equals its ",
            checks.columns, " columns; it must have a row per check and a column per bit");
    if (k > least_k && encoder.info_columns().back() >= k) // redundant rows hid the true k
        return {checks, k};
    return encoder;
}

/// The standards' codes are asked for packet after packet, so the latest are kept.
template <class Make>
shared_tables remembered(const std::string& name, Make make)
{
    static std::mutex mutex;
    static std::deque<shared_tables> recent;
    const std::lock_guard lock(mutex);
    for (const shared_tables& known : recent)
        if (known->name == name)
            return known;
    auto made = std::make_shared<ldpc_tables>(make());
    made->name = name;
    recent.push_front(made);
    if (recent.size() > 32)
        recent.pop_back();
    return made;
}

} // namespace

ldpc_tables::ldpc_tables(ldpc_graph given)
    : graph(std::move(given)), encoder(encoder_for(graph)),
      k(static_cast<int>(encoder.info_columns().size())), n(graph.bits())
{
    for (const int column : encoder.info_columns()) {
        if (info.empty() || info.back().first + info.back().count != column)
            info.push_back({column, 0});
        ++info.back().count;
    }
}

ldpc_code::ldpc_code(shared_tables tables) : d_tables(std::move(tables)) {}

ldpc_code::ldpc_code(const matrix& checks)
    : d_tables(std::make_shared<ldpc_tables>(ldpc_graph::of(checks)))
{
}

ldpc_code ldpc_code::wifi(int n, int rate_numerator, int rate_denominator)
{
    const std::string name = "wifi-" + std::to_string(n) + "-" +
                             std::to_string(rate_numerator) + "/" +
                             std::to_string(rate_denominator);
    return ldpc_code(remembered(
        name, [&] { return ldpc_tables(wifi_graph(n, rate_numerator, rate_denominator)); }));
}

ldpc_code ldpc_code::nr(int k, int n, int base_graph)
{
    require_range("k", k, 1, 8448);
    require_range("n", n, k + 1, max_side);
    require_range("base_graph", base_graph, 0, 2);
    const int usual = nr_base_graph(k, n);
    const int chosen = base_graph == 0 ? usual : base_graph;
    const std::string name = "nr-" + std::to_string(k) + "-" + std::to_string(n) +
                             (chosen == usual ? "" : "-bg" + std::to_string(chosen));
    return ldpc_code(remembered(name, [&] {
        ldpc_tables tables(nr_graph(k, n, chosen));
        tables.k = k;
        tables.n = n;
        tables.unsent = nr_unsent_columns * tables.graph.lifting;
        return tables;
    }));
}

ldpc_code ldpc_code::matched(int k, int rate_numerator, int rate_denominator)
{
    require_range("k", k, 384, 16384);
    const std::string name = concat("matched-", k, "-", rate_numerator, "/", rate_denominator);
    return ldpc_code(remembered(name, [&] {
        ldpc_tables tables(matched_graph(k, rate_numerator, rate_denominator));
        tables.k = k;
        tables.n = (k * rate_denominator + rate_numerator - 1) / rate_numerator;
        return tables;
    }));
}

ldpc_code ldpc_code::named(const std::string& name)
{
    static const std::regex rated_name(R"((?:wifi|matched)-(\d{1,8})-(\d)/(\d))");
    static const std::regex nr_name(R"(nr-(\d{1,8})-(\d{1,8})(?:-bg([12]))?)");
    std::smatch parts;
    const auto number = [&](int i) { return parts[i].matched ? std::stoi(parts[i]) : 0; };
    if (std::regex_match(name, parts, rated_name))
        return (name[0] == 'w' ? wifi : matched)(number(1), number(2), number(3));
    require(std::regex_match(name, parts, nr_name),
            "an LDPC code's name must be like wifi-1944-1/2, nr-500-1000 or matched-4096-1/2, "
            "not '",
            name.substr(0, 80), "'");
    return nr(number(1), number(2), number(3));
}

const std::string& ldpc_code::name() const { return d_tables->name; }
int ldpc_code::k() const { return d_tables->k; }
int ldpc_code::n() const { return d_tables->n; }
ldpc_code::matrix ldpc_code::checks() const { return d_tables->graph.expanded(); }

std::vector<int32_t> ldpc_code::info_columns() const
{
    const std::vector<int32_t>& all = d_tables->encoder.info_columns();
    return {all.begin(), all.begin() + k()};
}

void ldpc_code::encode(const uint8_t* bits, size_t words, uint8_t* coded) const
{
    ldpc_codewords(*this, 1, k(), n()).encode(bits, words, coded);
}

} // namespace gr::turbomimo
