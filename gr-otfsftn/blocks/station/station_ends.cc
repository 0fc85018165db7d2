// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/station/station_ends.h"

#include "blocks/chain/outcome_ports.h"
#include "blocks/common/pdu_queue.h"
#include "blocks/synchronization/sample_clock.h"

namespace gr::otfsftn
{
namespace
{

/// Work that waits looks up after so many seconds.
constexpr double station_poll = 0.01;

class station_inlet_impl final : public station_inlet
{
public:
    station_inlet_impl(std::shared_ptr<station_exchange> exchange,
                       std::shared_ptr<kernel::peer_receiver> receiver, double symbol_rate,
                       double view_interval_seconds, std::optional<bool> real_time)
        : station_inlet("station", io_signature::make(1, 1, sizeof(gr_complex)),
                        io_signature::make(0, 0, 0)),
          d_exchange(std::move(exchange)), d_receiver(std::move(receiver)),
          d_symbol_rate(symbol_rate), d_real_time(real_time),
          d_ports(*this, *d_receiver->decoder, symbol_rate, view_interval_seconds, pmt::PMT_NIL),
          d_packets(*this, "pdus"),
          d_clock(symbol_rate * d_receiver->decoder->format()->pulse().sps())
    {
        message_port_register_out(pmt::intern("status"));
    }

    ~station_inlet_impl() override { d_receiver->set_observer(nullptr); }

    void publish(const std::string& port, const pmt::pmt_t& message) override
    {
        const std::lock_guard lock(d_mutex);
        if (d_is_running)
            message_port_pub(pmt::intern(port), message);
        else if (port == "pdus")
            d_held_packets.push_back(message);
    }

    uint64_t dropped() const override
    {
        return d_packets.dropped() + d_exchange->packets.dropped();
    }

    bool start() override
    {
        guarded_block::start();
        d_ports.start();
        d_receiver->set_observer([this](const auto& outcome) { show(outcome); });
        set_running(true);
        d_exchange->begin_run(d_real_time.value_or(is_fed_by_radio(*this).value_or(false)));
        // Its work gets no call until samples come, which may depend on its own output.
        if (!failure().empty())
            d_exchange->end_input();
        return true;
    }

    bool stop() override
    {
        // Ports may be rewired from here on.
        d_receiver->set_observer(nullptr);
        set_running(false);
        if (detail() && detail()->done())
            d_exchange->end_input();
        return guarded_block::stop();
    }

private:
    void set_running(bool is_running)
    {
        const std::lock_guard lock(d_mutex);
        d_is_running = is_running;
        if (is_running)
            for (const auto& packet : std::exchange(d_held_packets, {}))
                message_port_pub(pmt::intern("pdus"), packet);
    }

    /// The station decides which packets are delivered, so the ports get only the frames.
    void show(const kernel::burst_outcome& outcome)
    {
        kernel::burst_outcome shown{outcome.frames, {}};
        const auto note = describe(shown.frames[0].report.found, d_symbol_rate);
        for (auto& heard : shown.frames)
            heard.report.found.note = note;
        d_ports.publish(std::move(shown));
    }

    int guarded_work(const void* in, size_t available, void*, size_t) override
    {
        // As in a single block, the end of the output is that of the input.
        if (d_exchange->has_output_ended())
            return WORK_DONE;
        while (auto packet = d_packets.pop())
            d_exchange->packets.post(std::move(packet->bytes));

        std::vector<tag_t> tags;
        get_tags_in_range(tags, 0, nitems_read(0), nitems_read(0) + available);
        std::map<int64_t, uint64_t> gaps{{d_samples, 0}};
        d_clock.read(tags, nitems_read(0), d_samples,
                     [&](int64_t position, uint64_t lost) { gaps[position] += lost; });
        const int64_t end = d_samples + available;
        for (auto gap = gaps.begin(); gap != gaps.end(); ++gap) {
            const int64_t next = std::next(gap) == gaps.end() ? end : std::next(gap)->first;
            const auto time = radio_time::from(d_clock.time_of(gap->first));
            d_exchange->hear(static_cast<const gr_complex*>(in) + (gap->first - d_samples),
                             next - gap->first, gap->second,
                             d_clock.has_times() ? time : std::nullopt, d_clock.rate());
        }
        d_samples = end;
        consume_each(available);

        if (d_exchange->is_real_time() && d_exchange->is_timed() && !d_clock.has_times())
            throw std::invalid_argument(
                "timed bursts need a radio whose samples have rx_time tags");
        while (!d_exchange->is_real_time() && !d_exchange->await_answer(station_poll))
            leave_work_if_interrupted();
        // A sink that returns 0 would end with the block that sends it packets.
        return available;
    }

    const std::shared_ptr<station_exchange> d_exchange;
    const std::shared_ptr<kernel::peer_receiver> d_receiver;
    const double d_symbol_rate;
    const std::optional<bool> d_real_time;
    outcome_ports d_ports;
    pdu_queue d_packets;
    sample_clock d_clock;
    int64_t d_samples = 0;
    std::mutex d_mutex;
    bool d_is_running = false;
    std::vector<pmt::pmt_t> d_held_packets;
};

class station_outlet_impl final : public station_outlet
{
public:
    explicit station_outlet_impl(std::shared_ptr<station_exchange> exchange)
        : station_outlet("station_output", io_signature::make(0, 0, 0),
                         io_signature::make(1, 1, sizeof(gr_complex))),
          d_exchange(std::move(exchange))
    {
        // A whole burst then reaches the radio in one step.
        set_min_output_buffer(0, 1 << 18);
    }

    bool stop() override
    {
        d_exchange->stop_output(detail() && detail()->done());
        return guarded_block::stop();
    }

private:
    /// A block that waits for the rest of a burst gets zeros, or it would cut later ones wrongly.
    void drop_partial_frames() override
    {
        d_written = d_piece.size();
        if (const size_t awaited = d_exchange->is_timed() ? awaited_packet(*this) : 0)
            begin({d_position, std::vector<gr_complex>(awaited)});
    }

    int guarded_work(const void*, size_t, void* out, size_t space) override
    {
        while (d_written == d_piece.size()) {
            leave_work_if_interrupted();
            if (auto next = d_exchange->take_sent(station_poll))
                begin(std::move(*next));
            else if (d_exchange->has_ended())
                return WORK_DONE;
        }
        const size_t count = std::min(space, d_piece.size() - d_written);
        std::copy_n(&d_piece[d_written], count, static_cast<gr_complex*>(out));
        d_written += count;
        return count;
    }

    void begin(station_exchange::piece next)
    {
        d_piece = std::move(next.samples);
        d_position = next.position;
        d_written = 0;
        if (!d_exchange->is_timed())
            return;
        add_item_tag(0, nitems_written(0), length_key(), pmt::from_long(d_piece.size()));
        add_item_tag(0, nitems_written(0), time_key, d_exchange->time_of(next.position));
    }

    const std::shared_ptr<station_exchange> d_exchange;
    std::vector<gr_complex> d_piece;
    uint64_t d_position = 0;
    size_t d_written = 0;
};

} // namespace

std::shared_ptr<station_inlet> station_inlet::make(std::shared_ptr<station_exchange> exchange,
                                                   std::shared_ptr<kernel::peer_receiver> receiver,
                                                   double symbol_rate, double view_interval_seconds,
                                                   std::optional<bool> real_time)
{
    return gnuradio::make_block_sptr<station_inlet_impl>(
        std::move(exchange), std::move(receiver), symbol_rate, view_interval_seconds, real_time);
}

std::shared_ptr<station_outlet> station_outlet::make(std::shared_ptr<station_exchange> exchange)
{
    return gnuradio::make_block_sptr<station_outlet_impl>(std::move(exchange));
}

} // namespace gr::otfsftn
