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

ldpc_encoder encoder_for(const ldpc_code::matrix& checks)
{
    const int least_k = std::max(0, checks.columns - checks.rows);
    ldpc_encoder encoder(checks, least_k);
    const int k = static_cast<int>(encoder.info_columns().size());
    require(k > 0, "the matrix leaves no information bits, since its rank equals its ",
            checks.columns, " columns; it must have a row per check and a column per bit");
    if (k > least_k && encoder.info_columns().back() >= k) // redundant rows hid the true k
        return {checks, k};
    return encoder;
}

/// The columns that a list does not name.
std::vector<int32_t> others(const char* name, const std::vector<int32_t>& listed, int columns)
{
    std::vector<bool> seen(columns);
    for (const int32_t column : listed) {
        require(column >= 0 && column < columns, name, " must be from 0 to ", columns - 1,
                ", not ", column);
        require(!seen[column], name, " has ", column, " twice");
        seen[column] = true;
    }
    std::vector<int32_t> rest;
    for (int column = 0; column < columns; ++column)
        if (!seen[column])
            rest.push_back(column);
    return rest;
}

/// The encoder favours the first columns, so those `wanted` are brought to the front for it.
ldpc_encoder encoder_for(ldpc_code::matrix checks, const std::vector<int32_t>& wanted)
{
    if (wanted.empty())
        return encoder_for(checks);
    std::vector<int32_t> order = others("info_columns", wanted, checks.columns);
    order.insert(order.begin(), wanted.begin(), wanted.end());
    std::vector<int32_t> place(order.size());
    for (int i = 0; i < checks.columns; ++i)
        place[order[i]] = i;
    for (size_t i = 1; i < checks.ones.size(); i += 2)
        checks.ones[i] = place[checks.ones[i]];
    ldpc_encoder encoder = encoder_for(checks);
    encoder.rename_columns(order);
    require(encoder.info_columns().size() == wanted.size(), "info_columns must name ",
            encoder.info_columns().size(), " columns, one for each information bit, not ",
            wanted.size());
    require(encoder.info_columns() == wanted,
            "info_columns cannot hold the information, since the checks tie some of them "
            "together");
    return encoder;
}

std::vector<bit_run> runs_of(const std::vector<int32_t>& columns)
{
    std::vector<bit_run> runs;
    for (const int column : columns) {
        if (runs.empty() || runs.back().first + runs.back().count != column)
            runs.push_back({column, 0});
        ++runs.back().count;
    }
    return runs;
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

ldpc_tables::ldpc_tables(ldpc_graph given, std::vector<int32_t> info_columns,
                         std::vector<int32_t> punctured_columns)
    : graph(std::move(given)), chosen_info(std::move(info_columns)),
      punctured(std::move(punctured_columns)),
      encoder(encoder_for(graph.expanded(), chosen_info)),
      info(runs_of(encoder.info_columns())), k(static_cast<int>(encoder.info_columns().size())),
      n(graph.bits() - static_cast<int>(punctured.size())),
      order(runs_of(others("punctured_columns", punctured, graph.bits())))
{
    require(punctured.empty() || n > k, "puncturing leaves ", n, " bits to send for ", k,
            " of information");
    std::sort(punctured.begin(), punctured.end());
    if (info.size() == 1 && info[0].first == 0)
        chosen_info.clear();
}

ldpc_code::ldpc_code(shared_tables tables) : d_tables(std::move(tables)) {}

ldpc_code::ldpc_code(const matrix& checks)
    : d_tables(std::make_shared<ldpc_tables>(ldpc_graph::of(checks), checks.info_columns,
                                             checks.punctured_columns))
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

ldpc_code ldpc_code::nr(int k, int n, int base_graph) { return nr(k, n, base_graph, 0); }

ldpc_code ldpc_code::nr(int k, int n, int base_graph, int rv, int payload)
{
    require_range("k", k, 1, 8448);
    require_range("n", n, k + 1, max_side);
    require_range("base_graph", base_graph, 0, 2);
    require_range("rv", rv, 0, 3);
    require_range("payload", payload, 0, k);
    const int usual = nr_base_graph(k, n, k);
    const int chosen =
        base_graph != 0 ? base_graph : nr_base_graph(k, n, payload == 0 ? k : payload);
    const std::string name = "nr-" + std::to_string(k) + "-" + std::to_string(n) +
                             (chosen == usual ? "" : "-bg" + std::to_string(chosen)) +
                             (rv == 0 ? "" : "-rv" + std::to_string(rv));
    return ldpc_code(remembered(name, [&] {
        ldpc_tables tables(nr_graph(k, n, chosen, rv));
        tables.k = k;
        tables.n = n;
        const int unsent = nr_unsent_columns * tables.graph.lifting;
        const int start = nr_first_column(chosen, rv) * tables.graph.lifting;
        tables.order = {{start, tables.graph.bits() - start}, {unsent, start - unsent}};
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
    static const std::regex nr_name(
        R"(nr-(\d{1,8})-(\d{1,8})(?:-bg([12]))?(?:-rv(\d))?(?:-payload(\d{1,8}))?)");
    std::smatch parts;
    const auto number = [&](int i) { return parts[i].matched ? std::stoi(parts[i]) : 0; };
    if (std::regex_match(name, parts, rated_name))
        return (name[0] == 'w' ? wifi : matched)(number(1), number(2), number(3));
    require(std::regex_match(name, parts, nr_name),
            "an LDPC code's name must be like wifi-1944-1/2, nr-500-1000 or matched-4096-1/2, "
            "not '",
            name.substr(0, 80), "'");
    return nr(number(1), number(2), number(3), number(4), number(5));
}

const std::string& ldpc_code::name() const { return d_tables->name; }
int ldpc_code::k() const { return d_tables->k; }
int ldpc_code::n() const { return d_tables->n; }

ldpc_code::matrix ldpc_code::checks() const
{
    matrix out = d_tables->graph.expanded();
    out.info_columns = d_tables->chosen_info;
    out.punctured_columns = d_tables->punctured;
    return out;
}

std::vector<int32_t> ldpc_code::sent_columns() const
{
    return ldpc_codewords(*this, 1, k(), n()).sent_columns();
}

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
