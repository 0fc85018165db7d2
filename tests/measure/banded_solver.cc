// SPDX-License-Identifier: GPL-3.0-or-later
// A direct banded solver, with a slot in each vector lane, beside the receiver's conjugate
// gradients on the same frames. numerics.py gives it the link and the samples.
#include "kernels/chain/iterative_decoder.h"
#include "kernels/estimation/channel_estimator.h"

#include <gnuradio/otfsftn/kernel/synchronization/frame_synchronizer.h>

#include <array>
#include <cstdio>
#include <fstream>
#include <iterator>

using namespace gr::otfsftn::kernel;

namespace
{

constexpr int lanes = 16;
using reals = float __attribute__((vector_size(lanes * sizeof(float))));

/// One complex number of each slot.
struct pack {
    reals re{}, im{};

    void set(int lane, cfloat z) { re[lane] = z.real(), im[lane] = z.imag(); }
    cfloat at(int lane) const { return {re[lane], im[lane]}; }
    pack over(reals d) const { return {re / d, im / d}; }
    pack conj() const { return {re, -im}; }
    pack operator-(const pack& z) const { return {re - z.re, im - z.im}; }
    /// Adds a conj(b).
    void add(const pack& a, const pack& b)
    {
        re += a.re * b.re + a.im * b.im;
        im += a.im * b.re - a.re * b.im;
    }
};

/// Solves (A^H A + ratio) x = A^H y by L D L^H, where each column of A has `band` lags.
template <int band>
struct banded_solver {
    using row = std::array<pack, band>;

    explicit banded_solver(int n) : n(n), taps(n), gram(n), lower(n), y(n + band), x(n), pivots(n)
    {
    }

    /// Once for a frame. gram[i][d] is the entry in row i and column i - d.
    void form()
    {
        for (int i = 0; i < n; ++i)
            for (int d = 0; d < band && d <= i; ++d) {
                pack sum;
                for (int lag = d; lag < band; ++lag)
                    sum.add(taps[i - d][lag], taps[i][lag - d]);
                gram[i][d] = sum;
            }
    }

    /// Once for a pass, since each has its own ratio.
    void solve(float ratio)
    {
        for (int i = 0; i < n; ++i) {
            const int reach = std::min(i, band - 1);
            row scaled = gram[i]; // L D
            pack matched, known, explained;
            for (int d = reach; d > 0; --d) {
                // Independent sums keep the multipliers busy.
                pack sums[2];
                for (int e = reach; e > d; --e)
                    sums[e & 1].add(scaled[e], lower[i - d][e - d]);
                scaled[d] = scaled[d] - sums[0] - sums[1];
                lower[i][d] = scaled[d].over(pivots[i - d]);
                explained.add(scaled[d], lower[i][d]);
                known.add(x[i - d], lower[i][d].conj());
            }
            pivots[i] = scaled[0].re + ratio - explained.re;
            for (int lag = 0; lag < band; ++lag)
                matched.add(y[i + lag], taps[i][lag]);
            x[i] = matched - known;
        }
        for (int i = n - 1; i >= 0; --i) {
            pack known;
            for (int d = 1; d < band && i + d < n; ++d)
                known.add(x[i + d], lower[i + d][d]);
            x[i] = x[i].over(pivots[i]) - known;
        }
    }

    const int n;
    std::vector<row> taps, gram, lower;
    std::vector<pack> y, x;
    std::vector<reals> pivots;
};

template <class Work>
double least_seconds(Work work)
{
    double least = INFINITY;
    for (int round = 0; round < 20; ++round) {
        const stopwatch watch;
        work();
        least = std::min(least, watch.seconds());
    }
    return least;
}

/// Sums over frames. `excess` is the distance from the exact solution, over that one's own error.
struct score {
    double once = 0, pass = 0, excess = 0;
};

/// A frame's first pass, and its exact solution.
class problem
{
public:
    explicit problem(const measured_frame& frame)
        : d_frame(frame), d_format(*frame.format), d_span(d_format, d_format.sections().at(0)),
          d_exact(frame.format), d_channel(frame.format, pulse_kind::flattened)
    {
        set(d_exact, 1e-4f);
        d_exact.solve_white(1e-5f);
        d_channel.set(frame.channel.sections[0], d_span, 0);
    }

    void by_gradients(score& total) const
    {
        lmmse_equalizer solver(d_frame.format);
        const int bits = d_frame.report.header.bits_per_symbol;
        total.once += least_seconds([&] { set(solver, iterating.tail_share); });
        total.pass += least_seconds([&] {
            solver.take_variance(1);
            solver.solve_white(4 * iterating.solver_share / (bits * bits));
        });
        total.excess +=
            excess([&](int, int start, int k) { return solver.white_symbols(start)[k]; });
    }

    /// Its matrix comes free of charge, and so do the lanes that no slot fills.
    template <int band>
    void directly(score& total) const
    {
        const auto& slots = d_format.slots();
        const int first_lag = strongest_lags(band);
        std::vector<cfloat> received(d_format.frame_symbols()), column;
        d_exact.copy_remainder(received.data());
        banded_solver<band> solver(slots[0].payload + slots[0].spares);
        double dropped = 0;
        for (size_t s = 0; s < slots.size(); ++s) {
            const int start = slots[s].payload_start() - d_span.origin;
            const auto from = [&](const std::vector<cfloat>& all, int k) {
                const size_t at = start + first_lag + k;
                return at < all.size() ? all[at] : 0;
            };
            for (int k = 0; k < slots[s].payload + slots[s].spares; ++k) {
                column = response_to(start + k);
                dropped += real_dot(column.data(), column.data(), column.size());
                for (int lag = 0; lag < band; ++lag) {
                    solver.taps.at(k)[lag].set(s, from(column, k + lag));
                    dropped -= std::norm(from(column, k + lag));
                }
            }
            for (int k = 0; k < solver.n + band; ++k)
                solver.y[k].set(s, from(received, k));
        }
        const float noise = lmmse_equalizer::noise_of(d_frame.channel.sections[0], 0) +
                            dropped / d_format.payload_symbols();
        const double used = 1.0 * slots.size() / lanes;
        total.once += used * least_seconds([&] { solver.form(); });
        total.pass += used * least_seconds([&] { solver.solve(noise); });
        total.excess += excess([&](int slot, int, int k) { return solver.x[k].at(slot); });
    }

private:
    void set(lmmse_equalizer& solver, float tail_share) const
    {
        solver.set(d_format, d_format.sections()[0], d_frame.channel.sections[0],
                   d_frame.symbols.data(), d_frame.first_pilot, tail_share);
    }

    std::vector<cfloat> response_to(int time) const
    {
        std::vector<cfloat> column(d_span.padded);
        d_channel.subtract_pulse(time, -1, column.data());
        return column;
    }

    /// The first of so many neighbours.
    int strongest_lags(int count) const
    {
        constexpr int tail = channel_operator::tail;
        std::vector<double> energies(2 * tail);
        for (int time = tail; time + tail + count < d_span.length; time += 32) {
            const auto column = response_to(time);
            for (int lag = -tail; lag < tail; ++lag)
                energies[lag + tail] += real_dot(&column[time + lag], &column[time + lag], count);
        }
        return std::max_element(energies.begin(), energies.end()) - energies.begin() - tail;
    }

    template <class Symbol>
    double excess(Symbol symbol) const
    {
        double distance = 0, error = 0;
        for (size_t s = 0; s < d_format.slots().size(); ++s) {
            const auto& slot = d_format.slots()[s];
            for (int k = 0, start = slot.payload_start(); k < slot.payload; ++k) {
                distance += std::norm(symbol(s, start, k) - d_exact.white_symbols(start)[k]);
                error += d_exact.white_error(start + k);
            }
        }
        return distance / error;
    }

    const measured_frame& d_frame;
    const air_format& d_format;
    const section_span d_span;
    lmmse_equalizer d_exact;
    channel_operator d_channel;
};

template <class T>
std::vector<T> read(const char* path)
{
    std::ifstream file(path, std::ios::binary);
    const std::vector<char> raw(std::istreambuf_iterator<char>(file), {});
    const auto* first = reinterpret_cast<const T*>(raw.data());
    return {first, first + raw.size() / sizeof(T)};
}

} // namespace

/// Takes files of the pulse and of the samples, and then M, N, sps, the slot and the guard.
int main(int, char** words)
{
    const auto number = [&](int i) { return std::stoi(words[3 + i]); };
    const auto link = std::make_shared<air_format>(number(0), number(1), read<float>(words[1]),
                                                   number(2), number(3), number(4));
    const auto samples = read<cfloat>(words[2]);
    frame_synchronizer detector(link);
    channel_estimator estimator(link);
    channel_track track;
    detector.push(samples.data(), samples.size());

    score scores[5];
    int frames = 0;
    while (const auto burst = detector.pop_burst())
        for (const auto& frame :
             estimator.measure(*burst, false, nullptr, track.next(burst->found))) {
            const problem one(frame);
            one.by_gradients(scores[0]);
            one.directly<16>(scores[1]);
            one.directly<24>(scores[2]);
            one.directly<32>(scores[3]);
            one.directly<64>(scores[4]);
            ++frames;
        }
    const char* names[] = {"conjugate gradients", "direct, 16 lags", "direct, 24 lags",
                           "direct, 32 lags", "direct, 64 lags"};
    for (int i = 0; i < 5; ++i)
        std::printf("%-20s %4.0f us once, %4.0f us a pass, %3.0f%% more error, in %d frames\n",
                    names[i], 1e6 * scores[i].once / frames, 1e6 * scores[i].pass / frames,
                    100 * scores[i].excess / frames, frames);
}
