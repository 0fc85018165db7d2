// SPDX-License-Identifier: GPL-3.0-or-later
#include "air.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstdlib>
#include <map>
#include <system_error>
#include <utility>

// Linux has these since 3.15, but conda builds against the headers of glibc 2.17, which do not.
#ifndef F_OFD_SETLK
#define F_OFD_SETLK 37
#define F_OFD_SETLKW 38
#endif

namespace gr::otfsftn::virtual_radio
{

namespace
{

constexpr int64_t page_samples = 256;
constexpr int64_t page_count = air::capacity / page_samples;

// Two bytes of the file serve as locks, which the kernel frees when a process dies.
enum lock_byte { access_byte, presence_byte };

bool set_lock(int file, lock_byte byte, short type, int command = F_OFD_SETLKW)
{
    struct flock range = {};
    range.l_type = type;
    range.l_start = byte;
    range.l_len = 1;
    int result;
    do
        result = fcntl(file, command, &range);
    while (result != 0 && errno == EINTR);
    return result == 0;
}

/// The shared files that this process holds open. The last process to leave one removes it.
class memberships
{
public:
    // Never destroyed, because a radio may close later still.
    static memberships& all()
    {
        static auto* const instance = new memberships;
        return *instance;
    }

    int join(const std::string& path)
    {
        const std::lock_guard lock(d_mutex);
        for (;;) {
            const int file = shm_open(path.c_str(), O_RDWR | O_CREAT, S_IRUSR | S_IWUSR);
            if (file < 0)
                throw std::system_error(errno, std::generic_category(), "shared memory " + path);
            set_lock(file, presence_byte, F_RDLCK);
            // Another process may have removed it just now.
            struct stat status;
            if (fstat(file, &status) != 0 || status.st_nlink > 0) {
                d_paths[file] = path;
                return file;
            }
            close(file);
        }
    }

    void leave(int file)
    {
        const std::lock_guard lock(d_mutex);
        if (const auto entry = d_paths.extract(file))
            remove_if_last(file, entry.mapped());
        close(file);
    }

private:
    // Python often exits without closing a flowgraph's radio.
    memberships()
    {
        std::atexit([] {
            const std::lock_guard lock(all().d_mutex);
            for (const auto& [file, path] : std::exchange(all().d_paths, {}))
                remove_if_last(file, path);
        });
    }

    static void remove_if_last(int file, const std::string& path)
    {
        set_lock(file, presence_byte, F_UNLCK);
        if (set_lock(file, presence_byte, F_WRLCK, F_OFD_SETLK))
            shm_unlink(path.c_str());
        set_lock(file, presence_byte, F_UNLCK);
    }

    std::mutex d_mutex;
    std::map<int, std::string> d_paths;
};

} // namespace

struct air::page {
    int64_t number; // tells this lap of the ring from an earlier one
    double rate;
    double frequency;
    cfloat samples[page_samples];
};

long long host_time_ns()
{
    using namespace std::chrono;
    return duration_cast<nanoseconds>(steady_clock::now().time_since_epoch()).count();
}

air::air(const std::string& name)
{
    const std::string path = "/otfsftn-air-v1-" + std::to_string(getuid()) + "-" + name;
    d_file = memberships::all().join(path);
    // Allocating now turns a full /dev/shm into an error instead of a SIGBUS later.
    constexpr size_t bytes = page_count * sizeof(page);
    const int error = posix_fallocate(d_file, 0, bytes);
    void* memory =
        error ? MAP_FAILED : mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_SHARED, d_file, 0);
    if (memory == MAP_FAILED) {
        const std::error_code cause(error ? error : errno, std::generic_category());
        memberships::all().leave(d_file);
        throw std::system_error(cause, "shared memory " + path);
    }
    d_pages = static_cast<page*>(memory);
}

air::~air()
{
    munmap(d_pages, page_count * sizeof(page));
    memberships::all().leave(d_file);
}

void air::lock()
{
    d_threads.lock();
    set_lock(d_file, access_byte, F_WRLCK);
}

void air::unlock()
{
    set_lock(d_file, access_byte, F_UNLCK);
    d_threads.unlock();
}

void air::send(const tuning& transmitter, int64_t first, const cfloat* samples, int64_t count)
{
    const float gain = std::pow(10.0, transmitter.gain / 20);
    for (int64_t done = 0, n; done < count; done += n) {
        const auto [number, offset] = std::div(first + done, page_samples);
        n = std::min(count - done, page_samples - offset);
        page& p = d_pages[number % page_count];
        if (p.number != number || p.rate != transmitter.rate)
            p = {number, transmitter.rate, 0, {}};
        p.frequency = transmitter.frequency;
        std::transform(samples + done, samples + done + n, p.samples + offset,
                       [gain](cfloat x) { return gain * clip(x); });
    }
}

void air::hear(const tuning& receiver, int64_t first, cfloat* samples, int64_t count) const
{
    for (int64_t done = 0, n; done < count; done += n) {
        const auto [number, offset] = std::div(first + done, page_samples);
        n = std::min(count - done, page_samples - offset);
        const page& p = d_pages[number % page_count];
        const double turns = (p.frequency - receiver.frequency) / receiver.rate; // per sample
        cfloat* out = samples + done;
        if (p.number != number || p.rate != receiver.rate || !(std::abs(turns) < 0.5)) {
            std::fill_n(out, n, 0);
        } else if (turns == 0) {
            std::copy_n(p.samples + offset, n, out);
        } else {
            const double start = std::fmod(static_cast<long double>(turns) * (first + done), 1);
            const cfloat step(std::polar(1.0, 2 * M_PI * turns));
            cfloat carrier(std::polar(1.0, 2 * M_PI * start));
            for (int64_t i = 0; i < n; ++i, carrier *= step)
                out[i] = carrier * p.samples[offset + i];
        }
    }
}

} // namespace gr::otfsftn::virtual_radio
