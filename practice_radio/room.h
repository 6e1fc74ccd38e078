// SPDX-License-Identifier: GPL-3.0-or-later
// The files through which practice radios in different processes hear each other. Each sender
// holds one seat: a notice, and a ring of the pieces of its stream that are not silent.
#pragma once

#include "clock.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <memory>
#include <stdexcept>
#include <string>
#include <system_error>
#include <vector>

namespace practice_radio
{

constexpr size_t most_chains = 4;

/// Tells processes apart, as their ids would not between containers.
inline int64_t this_program()
{
    static const int64_t first_asked = std::llround(1e9 * host_time());
    return first_asked;
}

/// What a sender says of its transmission. It has no padding, so its bytes can be compared.
struct notice {
    int64_t serial = 0;  ///< tells transmissions apart; 0 for none
    int64_t program = 0; ///< the sender's this_program()
    int64_t chains = 0;
    int64_t pieces = 0;      ///< written so far
    int64_t horizon = 0;     ///< the position up to which the stream is known
    int64_t end = INT64_MAX; ///< the position at which the sender closed
    int64_t in_signal = 0;   ///< whether the horizon cuts a signal short
    double origin = 0, rate = 0, frequency = 0;
    double touched = 0; ///< the host's time of the last change
};

struct piece {
    static constexpr int64_t most_samples = 1024;
    static constexpr float full_scale = 32767;

    int64_t position = 0, count = 0;
    std::array<float, most_chains> amplitudes{};
    std::array<int16_t, most_chains * most_samples * 2> parts{}; ///< [chain][sample][I or Q]

    int64_t end() const { return position + count; }
};

class descriptor
{
public:
    explicit descriptor(const std::filesystem::path& path)
        : d_path(path), d_file(open(path.c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0600))
    {
        if (d_file < 0)
            fail();
    }
    descriptor(const descriptor&) = delete;
    descriptor& operator=(const descriptor&) = delete;
    ~descriptor() { close(d_file); }

    bool lock(int how) const { return flock(d_file, how) == 0; }
    bool empty_out() const { return ftruncate(d_file, 0) == 0; }

    bool read(void* to, size_t size, int64_t place) const
    {
        return pread(d_file, to, size, place) == static_cast<ssize_t>(size);
    }

    void write(const void* from, size_t size, int64_t place) const
    {
        errno = ENOSPC; // a short write leaves it alone
        if (pwrite(d_file, from, size, place) != static_cast<ssize_t>(size))
            fail();
    }

private:
    [[noreturn]] void fail() const
    {
        throw std::system_error(errno, std::generic_category(),
                                "the practice radio cannot use " + d_path.string());
    }

    std::filesystem::path d_path;
    int d_file;
};

class seat
{
public:
    /// How long a transmission that nobody heard waits for a receiver, in seconds.
    static constexpr double kept_for = 60;

    explicit seat(const std::filesystem::path& path) : d_file(path) {}

    bool take() const { return d_file.lock(LOCK_EX | LOCK_NB) && clear(); }
    bool clear() const { return d_file.empty_out(); }

    /// Read until two readings agree, since a write may be under way.
    notice read_notice() const
    {
        std::array<char, sizeof(notice)> first{}, second{};
        do {
            first = second;
            if (!d_file.read(second.data(), second.size(), notice_place))
                return {};
        } while (first != second);
        notice n;
        std::memcpy(&n, first.data(), sizeof n);
        const bool sound = n.chains >= 1 && n.chains <= int64_t{most_chains} && n.rate > 0;
        return sound && n.touched <= host_time() ? n : notice(); // or from before a reboot
    }
    void post(const notice& n) const { d_file.write(&n, sizeof n, notice_place); }

    bool heard(const notice& n) const
    {
        int64_t serial = 0;
        return d_file.read(&serial, sizeof serial, 0) && serial == n.serial;
    }
    void mark_heard(const notice& n) const { d_file.write(&n.serial, sizeof n.serial, 0); }

    /// Whether the next receiver is to hear it from its start.
    bool waits(const notice& n) const
    {
        return n.serial != 0 && !heard(n) && oldest(n) == 0 &&
               host_time() - n.touched < kept_for;
    }

    /// The first piece that is safe from the sender for a while.
    static int64_t oldest(const notice& n)
    {
        return std::max<int64_t>(0, n.pieces - capacity(n) * 15 / 16);
    }
    bool read(const notice& n, int64_t index, piece& p) const
    {
        return d_file.read(&p, piece_size(n), place(n, index)) && p.count >= 0 &&
               p.count <= piece::most_samples;
    }
    void append(notice& n, const piece& p) const
    {
        d_file.write(&p, piece_size(n), place(n, n.pieces++));
    }

private:
    /// 0.8 s of two saturated chains at 5 MS/s, and half of a container's usual shared memory.
    static constexpr int64_t ring_bytes = 32 << 20;
    static constexpr int64_t notice_place = 8, ring_place = 128;
    static_assert(notice_place + sizeof(notice) <= ring_place);

    static int64_t piece_size(const notice& n)
    {
        return int64_t{offsetof(piece, parts)} + n.chains * piece::most_samples * 4;
    }
    static int64_t capacity(const notice& n) { return ring_bytes / piece_size(n); }
    static int64_t place(const notice& n, int64_t index)
    {
        return ring_place + index % capacity(n) * piece_size(n);
    }

    descriptor d_file;
};

/// The last to leave clears the seats, but for what waits to be heard.
class room
{
public:
    explicit room(const std::string& name) : d_door(folder() / (name + ".door"))
    {
        d_door.lock(LOCK_SH);
        for (const char* number : {".0", ".1", ".2", ".3"})
            seats.push_back(std::make_unique<seat>(folder() / (name + number)));
    }
    room(const room&) = delete;
    room& operator=(const room&) = delete;
    ~room()
    {
        if (d_door.lock(LOCK_EX | LOCK_NB))
            for (const auto& s : seats)
                if (!s->waits(s->read_notice()))
                    s->clear();
    }

    std::vector<std::unique_ptr<seat>> seats;

private:
    /// Under `unshare -r` every user is root, and they would all want one folder.
    static int64_t outer_user()
    {
        const int64_t own = geteuid();
        std::ifstream map("/proc/self/uid_map");
        for (int64_t inside = 0, outside = 0, count = 0; map >> inside >> outside >> count;)
            if (own >= inside && own < inside + count)
                return outside + own - inside;
        return own;
    }

    static std::filesystem::path folder()
    {
        const char* own = std::getenv("XDG_RUNTIME_DIR");
        std::filesystem::path path =
            own != nullptr && *own == '/' && access(own, W_OK) == 0
                ? std::filesystem::path(own) / "turbomimo-air"
                : std::filesystem::temp_directory_path() /
                      ("turbomimo-air-" + std::to_string(outer_user()));
        mkdir(path.c_str(), 0700);
        struct stat status = {};
        if (lstat(path.c_str(), &status) != 0 || !S_ISDIR(status.st_mode) ||
            status.st_uid != geteuid())
            throw std::runtime_error("the practice radio needs a folder of your own at " +
                                     path.string());
        return path;
    }

    descriptor d_door;
};

} // namespace practice_radio
