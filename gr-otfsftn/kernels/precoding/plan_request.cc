// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/precoding/plan_request.h>

#include <gnuradio/otfsftn/kernel/coding/crc.h>

#include <stdexcept>
#include <string>

namespace gr::otfsftn::kernel
{
namespace
{

constexpr uint32_t magic = 0x4f46; // "OF"

void require(bool condition, const char* fault)
{
    if (!condition)
        throw std::invalid_argument(std::string("the plan request ") + fault);
}

bool is_order(int bits) { return bits >= 0 && bits <= 8 && bits % 2 == 0; }

void validate(const plan_request& request)
{
    using precoder = plan_request::precoder;
    const bool open = request.kind == precoder::none, fast = request.kind == precoder::fast;
    require(request.kind <= precoder::optimal, "names an unknown precoder");
    require(request.rate_index >= 0 && request.rate_index < 8, "names an unknown code rate");
    require(is_order(request.bits_per_symbol) && (request.bits_per_symbol || !open),
            "names an unknown modulation");
    require(request.plan_id <= air_header::max_plan_id && open == (request.plan_id == 0),
            "has a plan id that is out of range");
    require(request.cells.size() <= plan_request::max_cells && fast != request.cells.empty(),
            "has the wrong number of cells");
    require(request.paths.size() <= plan_request::max_paths &&
                (open || fast) == request.paths.empty(),
            "has the wrong number of paths");
    for (const auto& cell : request.cells)
        require(is_order(cell.bits) && cell.level < 32, "has a cell that is out of range");
}

/// Big-endian fields, with every read checked against the end.
class reader
{
public:
    reader(const uint8_t* bytes, size_t n) : d_next(bytes), d_left(n) {}

    uint32_t take(size_t width)
    {
        require(width <= d_left, "is cut short");
        d_left -= width;
        uint32_t value = 0;
        while (width--)
            value = value << 8 | *d_next++;
        return value;
    }
    int16_t take_signed() { return static_cast<int16_t>(take(2)); }
    bool finished() const { return d_left == 0; }

private:
    const uint8_t* d_next;
    size_t d_left;
};

} // namespace

std::vector<uint8_t> plan_request::pack() const
{
    validate(*this);
    std::vector<uint8_t> bytes;
    const auto put = [&](uint32_t value, int width) {
        while (width--)
            bytes.push_back(value >> 8 * width & 0xff);
    };
    put(magic, 2);
    put(version, 1);
    put(static_cast<uint8_t>(kind), 1);
    put(rate_index, 1);
    put(bits_per_symbol, 1);
    put(session, 4);
    put(counter, 4);
    put(plan_id, 2);
    put(snr, 2);
    put(coded_bits, 4);
    put(cells.size(), 2);
    put(paths.size(), 1);
    for (const auto& entry : cells)
        put(entry.bits / 2 << 5 | entry.level, 1);
    for (const auto& entry : paths)
        for (const int16_t field : {entry.gain_re, entry.gain_im, entry.delay, entry.doppler})
            put(field, 2);
    put(crc32(bytes.data(), bytes.size()), 4);
    return bytes;
}

plan_request plan_request::parse(const uint8_t* bytes, size_t n)
{
    require(n >= 7, "is cut short");
    reader fields(bytes, n - 4);
    require(fields.take(2) == magic, "does not start with its mark");
    require(reader(bytes + n - 4, 4).take(4) == crc32(bytes, n - 4), "fails its CRC");
    require(fields.take(1) == version, "is of another version");

    plan_request request;
    request.kind = static_cast<precoder>(fields.take(1));
    request.rate_index = fields.take(1);
    request.bits_per_symbol = fields.take(1);
    request.session = fields.take(4);
    request.counter = fields.take(4);
    request.plan_id = fields.take(2);
    request.snr = fields.take_signed();
    request.coded_bits = fields.take(4);
    const size_t cell_count = fields.take(2), path_count = fields.take(1);
    while (request.cells.size() < cell_count) {
        const auto packed = fields.take(1);
        request.cells.push_back(
            {static_cast<uint8_t>(2 * (packed >> 5)), static_cast<uint8_t>(packed & 31)});
    }
    while (request.paths.size() < path_count)
        request.paths.push_back({fields.take_signed(), fields.take_signed(), fields.take_signed(),
                                 fields.take_signed()});
    require(fields.finished(), "has bytes left over");
    validate(request);
    return request;
}

} // namespace gr::otfsftn::kernel
