// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/plumbing/code_handles.h"
#include "base/require.h"
#include "blocks/plumbing/fields.h"

#include <iterator>
#include <map>
#include <mutex>
#include <random>
#include <utility>

namespace gr::turbomimo
{
namespace
{

class code_register
{
public:
    /// Never destroyed, since blocks may still run while the process exits.
    static code_register& only()
    {
        static auto* const instance = new code_register;
        return *instance;
    }

    uint64_t number_of(const std::shared_ptr<const user_code>& code)
    {
        const std::lock_guard lock(d_mutex);
        for (auto each = d_codes.begin(); each != d_codes.end();) {
            const auto& known = each->second;
            if (!known.owner_before(code) && !code.owner_before(known))
                return each->first;
            each = known.expired() ? d_codes.erase(each) : std::next(each);
        }
        d_codes[d_next] = code;
        return d_next++;
    }

    std::shared_ptr<const user_code> find(uint64_t number)
    {
        const std::lock_guard lock(d_mutex);
        const auto found = d_codes.find(number);
        return found == d_codes.end() ? nullptr : found->second.lock();
    }

private:
    std::mutex d_mutex;
    std::map<uint64_t, std::weak_ptr<const user_code>> d_codes;
    /// Starts at random, so that another process's tag finds no code in place of a wrong one.
    uint64_t d_next = uint64_t{std::random_device()()} << 20;
};

} // namespace

pmt::pmt_t handle_of(const std::shared_ptr<const user_code>& code)
{
    if (code == user_code::uncoded())
        return TURBOMIMO_KEY("none");
    const auto both = std::make_shared<std::pair<pmt::pmt_t, std::shared_ptr<const user_code>>>(
        pmt::from_uint64(code_register::only().number_of(code)), code);
    return {both, both->first.get()};
}

std::shared_ptr<const user_code> code_behind(const pmt::pmt_t& handle)
{
    if (handle == TURBOMIMO_KEY("none"))
        return user_code::uncoded();
    const bool is_number =
        pmt::is_uint64(handle) || (pmt::is_integer(handle) && pmt::to_long(handle) >= 0);
    auto code = is_number ? code_register::only().find(pmt::to_uint64(handle)) : nullptr;
    require(code != nullptr, "'code' must be the symbol none, or the number that to_pmt() gave "
                             "to a user's code in this process");
    return code;
}

} // namespace gr::turbomimo
