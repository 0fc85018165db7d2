// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/common/feedback_ports.h"
#include "blocks/tags/plan_tag.h"

#include <gnuradio/otfsftn/coding.h>
#include <gnuradio/otfsftn/paper_chain.h>

namespace gr::otfsftn
{

// What Python takes of the blocks beyond their installed headers. It is free to change.

class frame_encoder_stage : public frame_encoder
{
public:
    using sptr = std::shared_ptr<frame_encoder_stage>;

    /// For a known channel.
    static sptr make(plan_schedule plans);
    /// For the air. expects_feedback asks for a warning if no request comes on a port.
    static sptr make(air_frame frame, std::shared_ptr<kernel::frame_scheduler> scheduler,
                     bool expects_feedback, bool gather);

    static size_t capacity(const kernel::frame_plan& plan);

    virtual void set_schedule(plan_schedule plans) = 0;
    virtual bool send_planned(std::vector<uint8_t> bytes, tagged_plan plan,
                              double timeout_seconds) = 0;
    virtual std::shared_ptr<request_box> requests() const = 0;

    void set_plans(plan_source plans) final;
    bool send(std::vector<uint8_t> bytes, plan_sptr plan, double timeout_seconds) final;

protected:
    using frame_encoder::frame_encoder;
};

/// Given a plan, these two take a bare stream of a user's own bits or symbols, and cut it into
/// frames.
qam_mapper::sptr make_qam_mapper(bool tag_symbols, tagged_plan own);
isfft_precoder::sptr make_isfft_precoder(tagged_plan own);

class pulse_shaper_stage : public ftn_pulse_shaper
{
public:
    virtual void set_backoff_db(std::optional<double> backoff_db) = 0;
    /// The zeros that it has put between bursts, which the sender's time must count.
    virtual uint64_t flushed_samples() const = 0;

protected:
    using ftn_pulse_shaper::ftn_pulse_shaper;
};

/// parameters are the frame's, as in air_frame.
std::shared_ptr<pulse_shaper_stage> make_ftn_pulse_shaper(const frame_shape& shape,
                                                          pmt::pmt_t parameters,
                                                          std::optional<double> backoff_db,
                                                          size_t flush);
matched_filter::sptr make_matched_filter(const frame_shape& shape, pmt::pmt_t parameters,
                                         plan_schedule plans);

frame_decoder::sptr make_frame_decoder(int max_iterations, double view_interval_seconds,
                                       int retries);

/// The evd_equalizer, the llr_demapper and the frame_decoder in a loop.
class iterative_decoder : public guarded_block
{
public:
    static std::shared_ptr<iterative_decoder> make(int max_passes, double view_interval_seconds,
                                                   int retries);
    virtual kernel::receiver_counts counts() const = 0;
    virtual void set_max_passes(int passes) = 0;

protected:
    using guarded_block::guarded_block;
};

/// The receiving stages in one block. outcome_ports has its ports.
class fused_receiver : public guarded_block
{
public:
    struct options {
        int threads;
        int max_passes;
        bool stream;                   ///< the PDUs' bytes also leave on an output stream
        std::optional<bool> real_time; ///< whether to keep up; by default for a radio's samples
    };
    static std::shared_ptr<fused_receiver> make(std::shared_ptr<kernel::receiver> receiver,
                                                air_frame frame, double view_interval_seconds,
                                                options chosen);
    virtual kernel::input_statistics statistics() const = 0;
    /// As in kernel::receiver::load().
    virtual uint64_t shed_bursts() const = 0;
    virtual void set_max_passes(int passes) = 0;
    /// Whether samples that can wait do so for the chooser, which keeps its plans fresh.
    virtual void set_pacing(bool paces) = 0;
    /// For the chooser: it has answered so many more receptions.
    virtual void note_answered(size_t receptions) = 0;
    virtual std::shared_ptr<reception_box> receptions() const = 0;
    virtual std::shared_ptr<feedback_box> sent_feedback() const = 0;
    virtual uint64_t refused_plans() const = 0;
    virtual void set_reporting(bool all) = 0;
    virtual void send_feedback(const std::vector<uint8_t>& request) = 0;

protected:
    using guarded_block::guarded_block;
};

class burst_framer : public guarded_block
{
public:
    static std::shared_ptr<burst_framer> make(air_frame frame, int lead_in);
    virtual int lead_in() const = 0;

protected:
    using guarded_block::guarded_block;
};

class frame_synchronizer : public guarded_block
{
public:
    static std::shared_ptr<frame_synchronizer> make(air_frame frame);
    virtual kernel::input_statistics statistics() const = 0;

protected:
    using guarded_block::guarded_block;
};

class channel_estimator : public guarded_block
{
public:
    static std::shared_ptr<channel_estimator> make(air_frame frame, double view_interval_seconds,
                                                   std::optional<int> address);
    virtual std::map<std::string, uint64_t> counts() const = 0;

protected:
    using guarded_block::guarded_block;
};

/// Hands the messages of a channel_estimator and a frame_decoder to the thread that chooses plans.
class plan_chooser : public guarded_block
{
public:
    static std::shared_ptr<plan_chooser> make(air_frame frame);

    virtual std::shared_ptr<reception_box> receptions() const = 0;
    virtual std::shared_ptr<feedback_box> sent_feedback() const = 0;
    /// The next reception, of this sender or of any, gives its channel as paths.
    virtual void request_paths(std::optional<int> sender) = 0;
    virtual void send_feedback(const std::vector<uint8_t>& request) = 0;
    /// For the planning thread: it has answered so many more receptions.
    virtual void note_answered(size_t receptions) = 0;
    /// For an estimator whose samples can wait: returns once few frames are unanswered.
    virtual void wait_for_answers() = 0;

protected:
    using guarded_block::guarded_block;
};

} // namespace gr::otfsftn
