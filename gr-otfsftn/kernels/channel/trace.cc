// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/channel/trace.h"

#include <fcntl.h>
#include <unistd.h>

#include <cmath>
#include <stdexcept>

namespace gr::otfsftn::kernel
{

trace_file::trace_file(int descriptor, double longest)
    : longest_delay(longest), d_descriptor(fcntl(descriptor, F_DUPFD_CLOEXEC, 0))
{
    try {
        d_records = std::max<off_t>(lseek(d_descriptor, 0, SEEK_END), 0) / sizeof(record);
        d_period = read(std::max<size_t>(d_records, 1) - 1, 1)[0].end;
    } catch (...) {
        close(d_descriptor);
        throw;
    }
}

trace_file::~trace_file() { close(d_descriptor); }

std::vector<trace_file::record> trace_file::read(size_t first, size_t count) const
{
    std::vector<record> records(count);
    const ssize_t bytes = count * sizeof(record);
    if (pread(d_descriptor, records.data(), bytes, first * sizeof(record)) != bytes)
        throw std::runtime_error("the temporary file of a trace cannot be read");
    return records;
}

size_t trace_file::first_after(double seconds) const
{
    size_t low = 0, high = d_records;
    while (low < high) {
        const size_t middle = (low + high) / 2;
        read(middle, 1)[0].end > seconds ? high = middle : low = middle + 1;
    }
    return low;
}

std::vector<trace_file::record> trace_file::leg_at(double seconds) const
{
    const size_t first = first_after(std::min(seconds, std::nextafter(d_period, 0)));
    return read(first, first_after(read(first, 1)[0].end) - first);
}

changing_paths trace_cue::at_rate(double rate) const
{
    const auto leg_at = [cue = *this, rate](double time) {
        // A time that rounding has put just before a snapshot is taken to be the snapshot's.
        const double seconds = cue.start + (time + 1e-3) / rate, period = cue.trace->period();
        const double lap = std::floor(seconds / period) * period;
        const auto records = cue.trace->leg_at(seconds - lap);
        const double begin = lap + records[0].begin - cue.start;
        channel_leg leg{begin * rate, (lap + records[0].end - cue.start) * rate, {}};
        for (const auto& one : records) {
            const double delay = std::max(one.delay - cue.flight, 0.0);
            // The carrier turns with the receiver's time, which is ahead of a path's by its delay.
            const double phase = one.phase - 2 * pi * cue.shift * (begin + delay);
            const channel_path path{cue.gain * std::polar(1.0, phase), delay * rate,
                                    (one.doppler - cue.shift) / rate, one.drift / rate / rate};
            leg.courses.push_back({path, one.size, one.swell / rate, one.stretch});
        }
        return leg;
    };
    return {leg_at, std::max(trace->longest_delay - flight, 0.0) * rate};
}

std::vector<channel_path> paths_at(const changing_paths& changing, double time)
{
    const auto leg = changing.leg_at(time);
    std::vector<channel_path> paths;
    const double tiny = 1e-3; // of a sample, as above
    for (const auto& course : leg.courses)
        if (course.size != 0 || time - leg.begin > tiny)
            paths.push_back(course.at(time - leg.begin));
    if (paths.empty())
        paths.push_back(leg.courses.at(0).at(0));
    return paths;
}

} // namespace gr::otfsftn::kernel
