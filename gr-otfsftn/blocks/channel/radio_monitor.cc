// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/radio_monitor.h>

#include <gnuradio/io_signature.h>

#include <array>
#include <atomic>
#include <chrono>
#include <cmath>
#include <deque>
#include <mutex>
#include <optional>

namespace gr::otfsftn
{

namespace
{

enum fault {
    underflows,
    late_bursts,
    sequence_errors,
    overflows,
    dropped_samples,
    clipped_samples,
    fault_kinds
};
constexpr std::array<const char*, fault_kinds> fault_names = {"underflows",      "late_bursts",
                                                              "sequence_errors", "overflows",
                                                              "dropped_samples", "clipped_samples"};

uint64_t count_clipped(const gr_complex* samples, int count, float level)
{
    uint64_t clipped = 0;
    for (int i = 0; i < count; ++i)
        clipped += !(std::abs(samples[i].real()) < level && std::abs(samples[i].imag()) < level);
    return clipped;
}

/// A sample's time. Whole seconds stay apart: a double cannot resolve a sample of the Unix epoch.
struct time_stamp {
    uint64_t offset;
    int64_t seconds;
    double fraction;
    double rate;
};

class radio_monitor_impl : public radio_monitor
{
public:
    radio_monitor_impl(float clip_level, bool warn)
        : sync_block("radio_monitor", io_signature::make(1, 1, sizeof(gr_complex)),
                     io_signature::make(0, 0, 0)),
          d_clip_level(clip_level), d_warn(warn)
    {
        if (!(clip_level > 0))
            throw std::invalid_argument("clip_level must be above 0");
        message_port_register_out(d_status_port);
        message_port_register_in(d_event_port);
        set_msg_handler(d_event_port, [this](const pmt::pmt_t& message) {
            count_events(message);
            report_when_due();
        });
    }

    std::map<std::string, uint64_t> counts() override
    {
        while (const auto message = delete_head_nowait(d_event_port))
            count_events(message);
        std::map<std::string, uint64_t> named;
        for (int kind = 0; kind < fault_kinds; ++kind)
            named[fault_names[kind]] = d_counts[kind];
        return named;
    }

    int work(int count, gr_vector_const_void_star& inputs, gr_vector_void_star&) override
    {
        const auto* samples = static_cast<const gr_complex*>(inputs[0]);
        add(clipped_samples, count_clipped(samples, count, d_clip_level));
        get_tags_in_window(d_tags, 0, 0, count, d_time_key);
        for (const auto& tag : d_tags)
            count_gap(tag);
        report_when_due();
        return count;
    }

    bool stop() override
    {
        d_last_stamp.reset(); // the pause before a restart is no overflow
        report();
        return true;
    }

private:
    using clock = std::chrono::steady_clock;

    void add(fault kind, uint64_t amount)
    {
        if (amount == 0)
            return;
        d_counts[kind] += amount;
        d_unreported = true;
    }

    std::optional<time_stamp> read_stamp(const tag_t& time)
    {
        std::vector<tag_t> rates;
        get_tags_in_range(rates, 0, time.offset, time.offset + 1, pmt::mp("rx_rate"));
        if (rates.empty())
            return {};
        try {
            return time_stamp{
                time.offset, static_cast<int64_t>(pmt::to_uint64(pmt::tuple_ref(time.value, 0))),
                pmt::to_double(pmt::tuple_ref(time.value, 1)), pmt::to_double(rates[0].value)};
        } catch (const std::logic_error&) {
            return {};
        }
    }

    // The source also stamps the time after a retune, so only a jump in time is an overflow.
    void count_gap(const tag_t& time)
    {
        const auto stamp = read_stamp(time);
        if (stamp && d_last_stamp && stamp->rate == d_last_stamp->rate) {
            const double elapsed = (stamp->seconds - d_last_stamp->seconds) +
                                   (stamp->fraction - d_last_stamp->fraction);
            const double missing = elapsed * stamp->rate - (stamp->offset - d_last_stamp->offset);
            if (missing > 0.5) {
                add(overflows, 1);
                add(dropped_samples, std::llround(missing));
            }
        }
        d_last_stamp = stamp;
    }

    // The message is (uhd_async_msg . {event_code: (name, ...), ...}). Anything else is ignored.
    void count_events(const pmt::pmt_t& message)
    {
        try {
            auto events = pmt::dict_ref(pmt::cdr(message), pmt::mp("event_code"), pmt::PMT_NIL);
            for (; pmt::is_pair(events); events = pmt::cdr(events)) {
                const std::string name = pmt::symbol_to_string(pmt::car(events));
                add(underflows, name == "underflow" || name == "underflow_in_packet");
                add(late_bursts, name == "time_error");
                add(sequence_errors, name == "seq_error" || name == "seq_error_in_burst");
            }
        } catch (const std::logic_error&) {
        }
    }

    void report_when_due()
    {
        if (d_unreported && clock::now() >= d_next_report)
            report();
    }

    void report()
    {
        if (!d_unreported.exchange(false))
            return;
        d_next_report = clock::now() + std::chrono::seconds(1);
        auto status = pmt::make_dict();
        std::string text;
        for (const auto& [name, count] : counts()) {
            status = pmt::dict_add(status, pmt::mp(name), pmt::from_uint64(count));
            if (count > 0)
                text += " " + name + "=" + std::to_string(count);
        }
        message_port_pub(d_status_port, status);
        if (d_warn)
            d_logger->warn("so far:{:s}", text);
    }

    const float d_clip_level;
    const bool d_warn;
    const pmt::pmt_t d_time_key = pmt::mp("rx_time");
    const pmt::pmt_t d_event_port = pmt::mp("async_msgs");
    const pmt::pmt_t d_status_port = pmt::mp("status");
    std::array<std::atomic<uint64_t>, fault_kinds> d_counts{};
    std::vector<tag_t> d_tags;
    std::optional<time_stamp> d_last_stamp;
    std::atomic<bool> d_unreported = false;
    clock::time_point d_next_report;
};

// A USRP sink goes on publishing after its flowgraph has ended, and aborts the process if the
// subscriber is gone by then. So the latest monitors outlive their flowgraphs, and the program.
void keep_alive(const radio_monitor::sptr& monitor)
{
    constexpr size_t kept = 16;
    static std::mutex mutex;
    static auto* const latest = new std::deque<radio_monitor::sptr>;
    const std::lock_guard lock(mutex);
    latest->push_back(monitor);
    if (latest->size() > kept)
        latest->pop_front();
}

} // namespace

radio_monitor::sptr radio_monitor::make(float clip_level, bool warn)
{
    const auto monitor = gnuradio::make_block_sptr<radio_monitor_impl>(clip_level, warn);
    keep_alive(monitor);
    return monitor;
}

} // namespace gr::otfsftn
