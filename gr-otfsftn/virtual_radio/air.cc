// SPDX-License-Identifier: GPL-3.0-or-later
#include "air.h"

#include <SoapySDR/Time.hpp>

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstddef>
#include <cstdlib>
#include <cstring>
#include <map>
#include <mutex>
#include <system_error>
#include <thread>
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
constexpr cfloat silence[page_samples] = {};

// Bytes of the file serve as locks, which the kernel frees when a process dies. Each place has the
// byte of its number, and all who have the file open share the next.
constexpr int presence_byte = air::places;

bool set_lock(int file, int byte, short type, int command = F_OFD_SETLKW)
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
    std::atomic<int64_t> number; // tells this lap of the ring from an earlier one; written last
    double rate;
    std::atomic<double> frequency;
    uint32_t sender, seed;
    cfloat samples[page_samples];

    bool holds(int64_t wanted, double at_rate) const
    {
        return number.load(std::memory_order_acquire) == wanted && rate == at_rate;
    }
};

// A ring gets its memory when its place is first taken, and must not be touched until then.
struct air::layout {
    std::atomic<uint32_t> last_sender;
    std::atomic<int64_t> silent_from_ns[places]; // 0 until the first samples are sent
    page rings[places][page_count];
};

static_assert(std::atomic<int64_t>::is_always_lock_free && std::atomic<double>::is_always_lock_free,
              "only lock-free atomics work between processes");

long long host_time_ns()
{
    using namespace std::chrono;
    return duration_cast<nanoseconds>(steady_clock::now().time_since_epoch()).count();
}

void convert(const cfloat* in, int64_t count, float gain, cfloat* out)
{
    // As floats, so that the loop is vectorised.
    const auto* parts = reinterpret_cast<const float*>(in);
    std::transform(parts, parts + 2 * count, reinterpret_cast<float*>(out),
                   [gain](float x) { return gain * std::clamp(x, -1.0f, 1.0f); });
}

air::air(const std::string& name, unsigned seed) : d_name(name), d_seed(seed)
{
    const std::string path = "/otfsftn-air-v2-" + std::to_string(getuid()) + "-" + name;
    d_file = memberships::all().join(path);
    // Allocating now turns a full /dev/shm into an error instead of a SIGBUS later.
    const int error = posix_fallocate(d_file, 0, offsetof(layout, rings));
    void* memory =
        error ? MAP_FAILED
              : mmap(nullptr, sizeof(layout), PROT_READ | PROT_WRITE, MAP_SHARED, d_file, 0);
    if (memory == MAP_FAILED) {
        const std::error_code cause(error ? error : errno, std::generic_category());
        memberships::all().leave(d_file);
        throw std::system_error(cause, "shared memory " + path);
    }
    d_shared = static_cast<layout*>(memory);
}

air::~air()
{
    munmap(d_shared, sizeof(layout));
    memberships::all().leave(d_file);
}

air::page& air::page_at(int place, int64_t number) const
{
    return d_shared->rings[place][number % page_count];
}

void air::take_place()
{
    if (d_sender)
        return;
    // The first free place, so that no more rings get memory than were ever in use at once.
    int place = 0;
    while (!set_lock(d_file, place, F_WRLCK, F_OFD_SETLK))
        if (++place == places)
            throw std::runtime_error("the virtual radio's air '" + d_name + "' already has " +
                                     std::to_string(places) + " transmitters, which is its limit");
    constexpr size_t bytes = page_count * sizeof(page);
    int error;
    do
        error = posix_fallocate(d_file, offsetof(layout, rings) + place * bytes, bytes);
    while (error == EINTR);
    if (error) {
        set_lock(d_file, place, F_UNLCK);
        throw std::system_error(error, std::generic_category(),
                                "each transmitter of the virtual radio needs " +
                                    std::to_string(bytes / 1'000'000) + " MB in /dev/shm");
    }
    // What the last radio here wrote ahead of the clock leaves first.
    std::this_thread::sleep_for(
        std::chrono::nanoseconds(d_shared->silent_from_ns[place] - host_time_ns()));
    d_place = place;
    d_sender = ++d_shared->last_sender;
}

void air::send(const tuning& transmitter, int64_t first, const cfloat* samples, int64_t count)
{
    const float gain = std::pow(10.0, transmitter.gain / 20);
    int64_t end = 0; // of the last page written
    for (int64_t done = 0, n; done < count; done += n) {
        const auto [number, offset] = std::div(first + done, page_samples);
        n = std::min(count - done, page_samples - offset);
        const cfloat* part = samples + done;
        if (std::memcmp(part, silence, n * sizeof(cfloat)) == 0)
            continue;
        page& p = page_at(d_place, number);
        if (!p.holds(number, transmitter.rate)) {
            p.number = -1;
            p.rate = transmitter.rate;
            p.sender = d_sender;
            p.seed = d_seed;
            std::fill_n(p.samples, page_samples, 0);
        }
        p.frequency.store(transmitter.frequency, std::memory_order_relaxed);
        convert(part, n, gain, p.samples + offset);
        p.number.store(number, std::memory_order_release);
        end = (number + 1) * page_samples;
    }
    auto& silent_from_ns = d_shared->silent_from_ns[d_place];
    silent_from_ns =
        std::max<int64_t>(silent_from_ns, SoapySDR::ticksToTimeNs(end, transmitter.rate));
}

void air::find(double rate, span time, std::vector<transmission>& found) const
{
    found.clear();
    const int64_t first = std::max<int64_t>(time.begin, 0);
    const int64_t first_ns = SoapySDR::ticksToTimeNs(first, rate);
    for (int place = 0; place < places; ++place) {
        if (d_shared->silent_from_ns[place] <= first_ns)
            continue;
        for (int64_t number = first / page_samples; number * page_samples < time.end; ++number) {
            const page& p = page_at(place, number);
            if (!p.holds(number, rate))
                continue;
            const span held{number * page_samples, (number + 1) * page_samples};
            const double frequency = p.frequency;
            if (found.empty() || found.back().sender != p.sender ||
                found.back().frequency != frequency)
                found.push_back({place, p.sender, p.seed, rate, frequency, held});
            found.back().time.end = held.end;
        }
    }
}

void air::copy(const transmission& sent, span time, cfloat* samples) const
{
    std::fill_n(samples, time.size(), 0);
    const span known = time.within(sent.time);
    for (int64_t at = known.begin, n; at < known.end; at += n) {
        const auto [number, offset] = std::div(at, page_samples);
        n = std::min(known.end - at, page_samples - offset);
        if (const page& p = page_at(sent.place, number); p.holds(number, sent.rate))
            std::copy_n(p.samples + offset, n, samples + (at - time.begin));
    }
}

} // namespace gr::otfsftn::virtual_radio
