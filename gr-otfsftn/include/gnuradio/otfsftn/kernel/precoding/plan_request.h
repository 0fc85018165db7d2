// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfsftn/kernel/air/air_header.h>

#include <vector>

namespace gr::otfsftn::kernel
{

/// The feedback message: all that both ends need to derive one plan. docs/air-format.md gives its
/// bytes. Every number is quantised as it is sent, so both ends start from the same values.
struct plan_request {
    static constexpr int version = 1;          ///< of a request whose layout names no other
    static constexpr size_t max_paths = 24;    ///< in one request
    static constexpr size_t max_cells = 65535; ///< in one request

    /// The precoders, by their number in a request.
    enum class precoder : uint8_t { none, fast, evd, evd_uniform, optimal, cyclic };

    /// The load on one cell of time and frequency.
    struct cell {
        uint8_t bits;  ///< 0, 2, 4, 6 or 8
        uint8_t level; ///< 0 to 31: the power in steps of 1 dB
    };
    /// One echo of the channel to design for.
    struct path {
        ///@{
        /// The complex gain, in 2^-14.
        int16_t gain_re, gain_im;
        ///@}
        int16_t delay;   ///< in 2^-8 symbols
        int16_t doppler; ///< in 2^-20 cycles per symbol
    };

    /// One echo of a channel as it moves, in version 3. At t symbols after model_time its gain has
    /// turned by doppler t + drift t^2 / 2 cycles.
    struct moving_path {
        ///@{
        /// The complex gain, in 2^-14.
        int16_t gain_re, gain_im;
        ///@}
        int16_t delay;   ///< in 2^-8 symbols
        int32_t doppler; ///< in 2^-32 cycles per symbol
        int16_t drift;   ///< in 2^-44 cycles per symbol squared
        uint8_t antenna; ///< of the transmitter, from 0
    };
    static constexpr size_t max_moving_paths = 255; ///< in one request

    precoder kind = precoder::none; ///< which of the fields below apply
    int rate_index = 5;             ///< into fine_code_rates
    /// Of a fixed modulation. 0 asks an exact precoder for bit loading to coded_bits.
    int bits_per_symbol = 2;
    uint32_t session = 0; ///< differs each time the receiver starts
    uint32_t counter = 0; ///< grows with each new plan
    uint16_t plan_id = 0; ///< what headers will call the plan

    std::vector<cell>
        cells; ///< `fast`: repeated until they fill the frame. `cyclic`: by frequency.

    std::vector<path> paths; ///< the exact precoders: the channel to design for
    int16_t snr = 0;         ///< in 2^-8 dB, for those paths' gains
    uint32_t coded_bits = 0; ///< of a frame, for bit loading
    air_layout layout; ///< its version is the request's, and that of the bursts that follow it

    // Version 3 adds these.
    std::optional<int> addressee = {};   ///< the sender that is to follow it, or nothing for any
    bool wants_time = false;             ///< the sender is to put its time into each burst
    std::vector<moving_path> model = {}; ///< the channel, for a sender that can carry it forward
    uint64_t model_time = 0;             ///< the sender's time at which the model's gains hold
    uint32_t model_horizon = 0;          ///< the symbols after that for which it can be trusted

    // A request that moves has these, and neither cells nor paths. Without a model it asks for open
    // loop.
    bool moves = false;      ///< each frame's plan is derived from the model
    bool has_time = true;    ///< model_time is known. If not, it only asks for the sender's time
    uint64_t heard_time = 0; ///< the receiver's own time at model_time, for reciprocity
    int cell_factor = 1;     ///< `fast`: its DFTs are so many times the link's, from 1 to 8
    /// The exact precoders: one design serves for 2^hold symbols, or with 0 for one frame.
    int hold = 0;
    /// For bit loading: the SNR that 2, 4, 6 and 8 bits need, in 16ths of a factor of two.
    std::array<int16_t, 4> needs = {};
    static constexpr int16_t least_need = -64; ///< of each of those
    static constexpr int16_t most_need = 192;  ///< likewise
    ///@{
    /// The modulation and the code rate of open loop, at times that the model does not cover.
    int open_bits = 2, open_rate_index = 5;
    ///@}

    static constexpr int full_duty = 64; ///< the `duty` of a sender that never pauses
    /// Version 3: the sender is to fill only so many 64ths of the time, at least one.
    int duty = full_duty;

    /// Whether its precoder is `fast` or `cyclic`.
    bool has_cells() const { return kind == precoder::fast || kind == precoder::cyclic; }
    /// The length of that precoder's DFTs in a slot, on a link whose cells have this size.
    int cell_size(int slot_payload, int link_cell) const
    {
        return kind == precoder::cyclic ? slot_payload : link_cell * (moves ? cell_factor : 1);
    }

    /// The message, with its CRC.
    std::vector<uint8_t> pack() const;

    /// Throws std::invalid_argument, naming the fault, unless the bytes are one whole request.
    static plan_request parse(const uint8_t* bytes, size_t n);
};

} // namespace gr::otfsftn::kernel
