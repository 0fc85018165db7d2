// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/numerics/fft.h>

#include <fftw3.h>

#include <new>
#include <array>
#include <map>
#include <mutex>
#include <stdexcept>
#include <vector>

namespace gr::otfsftn::kernel
{
namespace
{

using plan = std::unique_ptr<fftwf_plan_s, decltype(&fftwf_destroy_plan)>;
using array = std::unique_ptr<fftwf_complex, decltype(&fftwf_free)>;

// GNU Radio plans in the same process under a lock of its own, so the lock has to be FFTW's.
// It is installed on loading, before any block can be planning.
const bool planner_is_locked = (fftwf_make_planner_thread_safe(), true);

/// Fills in the default distance and returns the items that the batch spans.
size_t resolve(fft_layout& layout, int size, int count)
{
    if (size < 1 || count < 1 || layout.stride < 1 || layout.distance < 0)
        throw std::invalid_argument("an FFT needs a positive size, count, stride and distance");
    const size_t one = size_t(size) * layout.stride;
    const size_t limit = size_t(1) << 28;
    const size_t distance = layout.distance ? layout.distance : one;
    if (one > limit || distance * count > limit)
        throw std::invalid_argument("a batch of FFTs may span 2^28 items at most");
    layout.distance = distance;
    return one - layout.stride + (count - 1) * distance + 1;
}

array allocate(size_t items)
{
    array memory(fftwf_alloc_complex(items), fftwf_free);
    if (!memory)
        throw std::bad_alloc();
    return memory;
}

bool is_aligned(const cfloat* items)
{
    return fftwf_alignment_of(reinterpret_cast<float*>(const_cast<cfloat*>(items))) == 0;
}

} // namespace

struct fft::plans {
    plan aligned;
    plan unaligned;
};

fft::fft(int size, int count, direction sign, fft_layout in, fft_layout out)
    : d_input_size(resolve(in, size, count)), d_output_size(resolve(out, size, count))
{
    // A closed loop makes a frame_plan for nearly every burst, with the same few transforms.
    static std::mutex mutex;
    static std::map<std::array<int, 7>, std::weak_ptr<const plans>> in_use;
    const std::lock_guard lock(mutex);
    const std::array key{size, count, int(sign), in.stride, in.distance, out.stride, out.distance};
    for (auto entry = in_use.begin(); entry != in_use.end();)
        entry = entry->second.expired() ? in_use.erase(entry) : std::next(entry);
    if ((d_plans = in_use[key].lock()))
        return;

    const auto input = allocate(d_input_size), output = allocate(d_output_size);
    const auto make = [&](unsigned flags) {
        // Estimating, unlike measuring, takes no time and picks the same algorithm on every run.
        plan made(fftwf_plan_many_dft(1, &size, count, input.get(), nullptr, in.stride, in.distance,
                                      output.get(), nullptr, out.stride, out.distance, sign,
                                      FFTW_ESTIMATE | FFTW_PRESERVE_INPUT | flags),
                  fftwf_destroy_plan);
        if (!made)
            throw std::invalid_argument("FFTW has no plan for this layout");
        return made;
    };
    in_use[key] = d_plans = std::make_shared<plans>(plans{make(0), make(FFTW_UNALIGNED)});
}

void fft::execute(const cfloat* in, cfloat* out) const
{
    // FFTW's vectors need 16 bytes of alignment, and a copy costs far less than doing without them.
    thread_local std::vector<cfloat> input, output;
    if (in == out || !is_aligned(in)) {
        input.assign(in, in + d_input_size);
        in = input.data();
    }
    const bool is_direct = is_aligned(out);
    if (!is_direct)
        output.assign(out, out + d_output_size); // a layout may leave items between its own
    cfloat* const result = is_direct ? out : output.data();
    const auto& chosen =
        is_aligned(in) && is_aligned(result) ? d_plans->aligned : d_plans->unaligned;
    fftwf_execute_dft(chosen.get(), reinterpret_cast<fftwf_complex*>(const_cast<cfloat*>(in)),
                      reinterpret_cast<fftwf_complex*>(result));
    if (!is_direct)
        std::copy(output.begin(), output.end(), out);
}

} // namespace gr::otfsftn::kernel
