// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "bindings.h"
#include "blocks/plumbing/fields.h"

#include <gnuradio/gr_complex.h>

#include <algorithm>
#include <cstddef>
#include <map>
#include <string>
#include <vector>

namespace gr::turbomimo
{

/// Turns a series of PDUs' metadata into dicts. Most of each is the same as in the one before,
/// so that one is copied, and only what differs is converted.
class record_maker
{
public:
    /// The dict has None for `data` and `arrived`.
    py::dict make(const fields& meta, bool with_arrays)
    {
        const std::vector<fields::entry>& entries = meta.entries();
        const auto wanted = [&](const fields::value& value) {
            const auto* other = std::get_if<pmt::pmt_t>(&value);
            return with_arrays || !other || !(*other)->is_c32vector();
        };
        const bool alike =
            !d_last.empty() &&
            std::equal(entries.begin(), entries.end(), d_last.begin(), d_last.end(),
                       [&](const fields::entry& now, const known& before) {
                           return now.first == before.key &&
                                  wanted(now.second) == before.wanted;
                       });
        if (!alike) {
            d_last.clear();
            d_record = py::dict();
            for (const auto& [key, value] : entries)
                d_last.push_back({key, {}, name_of(key), wanted(value)});
        }
        for (size_t i = 0; i < entries.size(); ++i) {
            known& last = d_last[i];
            const fields::value& value = entries[i].second;
            if (!last.wanted || value == last.value)
                continue;
            d_record[last.name] =
                std::visit([](const auto& any) { return to_python(any); }, value);
            // Lists must not be shared, and -0.0 would pass for 0.0.
            const bool whole =
                std::holds_alternative<int64_t>(value) || std::holds_alternative<bool>(value);
            last.value = whole ? value : fields::value();
        }
        if (!alike)
            for (const py::str& name : {data, arrived})
                d_record[name] = py::none();
        return py::reinterpret_steal<py::dict>(PyDict_Copy(d_record.ptr()));
    }

    const py::str data = interned("data");
    const py::str arrived = interned("arrived");

private:
    struct known {
        pmt::pmt_t key;
        fields::value value;
        py::str name;
        bool wanted;
    };

    /// A dict finds such a key by its address.
    static py::str interned(const std::string& text)
    {
        PyObject* name = py::str(text).release().ptr();
        PyUnicode_InternInPlace(&name);
        return py::reinterpret_steal<py::str>(name);
    }

    const py::str& name_of(const pmt::pmt_t& key)
    {
        const auto found = d_names.find(key);
        return (found != d_names.end()
                    ? found
                    : d_names.emplace(key, interned(pmt::symbol_to_string(key))).first)
            ->second;
    }

    static py::object to_python(int64_t value) { return py::int_(value); }
    static py::object to_python(double value) { return py::float_(value); }
    static py::object to_python(bool value) { return py::bool_(value); }

    static py::object to_python(const pmt::pmt_t& value)
    {
        if (value->is_tuple() && pmt::length(value) == 2 &&
            pmt::is_uint64(pmt::tuple_ref(value, 0))) // a time
            return py::float_(static_cast<double>(pmt::to_uint64(pmt::tuple_ref(value, 0))) +
                              pmt::to_double(pmt::tuple_ref(value, 1)));
        if (value->is_s32vector())
            return py::cast(pmt::s32vector_elements(value));
        if (value->is_f64vector())
            return py::cast(pmt::f64vector_elements(value));
        if (value->is_symbol())
            return py::str(pmt::symbol_to_string(value));
        if (!value->is_c32vector())
            return py::cast(value);
        size_t size = 0;
        const gr_complex* first = pmt::c32vector_elements(value, size);
        return array<gr_complex>(static_cast<py::ssize_t>(size), first);
    }

    std::map<pmt::pmt_t, py::str> d_names;
    std::vector<known> d_last;
    py::dict d_record;
};

} // namespace gr::turbomimo
