// SPDX-License-Identifier: GPL-3.0-or-later
//
// The air and a receiving radio for real_time.py, at a third of a core: the module's own channel
// and the virtual radio would take more than the receiver does. Samples come on the standard input,
// and leave on the standard output at the radio's pace. What the reader does not take piles up.
//
// The arguments are the rate, the seconds, the noise variance, and for each ray its gain's two
// parts, its delay in samples and its Doppler in cycles per sample.
#include <fcntl.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <complex>
#include <cstdio>
#include <map>
#include <random>
#include <thread>
#include <utility>
#include <vector>

namespace
{

using cfloat = std::complex<float>;
constexpr int chunk = 8192, span = 32, reach = 8, history = 128;
constexpr double pi = 3.14159265358979323846;

/// The rays of one delay. Their sum is a straight line over each span, which errs by -49 dB at
/// 7.5 kHz.
struct tap {
    std::vector<std::complex<double>> gains, steps;

    cfloat advance()
    {
        std::complex<double> sum;
        for (size_t r = 0; r < gains.size(); ++r)
            sum += std::exchange(gains[r], gains[r] * steps[r]);
        return cfloat(sum);
    }
    cfloat last;
};

void add_echo(double delay, tap& rays, const float* re, const float* im, float* sum_re,
              float* sum_im)
{
    float filter[2 * reach];
    for (int k = 0; k < 2 * reach; ++k) {
        const double x = k + 1 - reach - (delay - int(delay)) + 1e-9;
        filter[k] = std::sin(pi * x) / (pi * x) * std::pow(std::cos(pi * x / (2 * reach)), 2);
    }
    for (int first = 0; first < chunk; first += span) {
        const cfloat next = rays.advance(), gain = std::exchange(rays.last, next);
        const cfloat slope = (next - gain) / float(span);
#pragma omp simd
        for (int i = first; i < first + span; ++i) {
            float x = 0, y = 0;
#pragma GCC unroll 16
            for (int k = 0; k < 2 * reach; ++k) {
                x += filter[k] * re[i - int(delay) - k];
                y += filter[k] * im[i - int(delay) - k];
            }
            const float a = gain.real() + slope.real() * (i - first);
            const float b = gain.imag() + slope.imag() * (i - first);
            sum_re[i] += a * x - b * y;
            sum_im[i] += a * y + b * x;
        }
    }
}

} // namespace

int main(int count, char** words)
{
    const double rate = std::atof(words[1]), seconds = std::atof(words[2]);
    std::map<double, tap> taps;
    for (char** ray = words + 4; ray < words + count; ray += 4) {
        auto& own = taps[std::atof(ray[2])];
        own.gains.emplace_back(std::atof(ray[0]), std::atof(ray[1]));
        own.steps.push_back(std::polar(1.0, 2 * pi * span * std::atof(ray[3])));
    }
    std::mt19937 random;
    std::normal_distribution<float> normal(0, std::sqrt(std::atof(words[3]) / 2));
    std::vector<float> noise(1 << 19), re(history + chunk), im(re.size());
    std::generate(noise.begin(), noise.end(), [&] { return normal(random); });

    // A radio's driver gives what it holds without waiting for another process.
    fcntl(1, F_SETPIPE_SZ, 1 << 20);
    fcntl(1, F_SETFL, O_NONBLOCK);
    std::vector<cfloat> in(chunk), held;
    size_t given = 0, most_held = 0; // in bytes
    double when = 0;
    using clock = std::chrono::steady_clock;
    std::chrono::duration<double> late{};
    clock::time_point began;
    for (long n = 0; n * chunk < seconds * rate; ++n) {
        if (std::fread(in.data(), sizeof(cfloat), chunk, stdin) < chunk)
            return 1;
        began = n ? began : clock::now();
        for (auto* part : {&re, &im})
            std::copy(part->end() - history, part->end(), part->begin());
        float sum_re[chunk], sum_im[chunk];
        const float *noise_re = &noise[random() % (noise.size() - chunk)],
                    *noise_im = &noise[random() % (noise.size() - chunk)];
        for (int i = 0; i < chunk; ++i) {
            re[history + i] = in[i].real(), im[history + i] = in[i].imag();
            sum_re[i] = noise_re[i], sum_im[i] = noise_im[i];
        }
        for (auto& [delay, rays] : taps)
            add_echo(delay, rays, &re[history], &im[history], sum_re, sum_im);
        for (int i = 0; i < chunk; ++i)
            in[i] = {sum_re[i], sum_im[i]};

        const auto due = began + std::chrono::duration<double>((n + 1) * chunk / rate);
        late = std::max<decltype(late)>(late, clock::now() - due);
        std::this_thread::sleep_until(due);
        // What is still held from before is how far the reader lies behind.
        const auto give = [&] {
            const auto* bytes = reinterpret_cast<const char*>(held.data());
            given += std::max<ssize_t>(write(1, bytes + given, 8 * held.size() - given), 0);
        };
        if (!held.empty())
            give();
        int unread = 0;
        ioctl(1, FIONREAD, &unread);
        if (const size_t behind = 8 * held.size() - given + unread; behind > most_held)
            most_held = behind, when = n * chunk / rate;
        held.erase(held.begin(), held.begin() + given / 8);
        given %= 8;
        held.insert(held.end(), in.begin(), in.end());
        give();
    }
    std::fprintf(stderr, "%g %g %g\n", most_held / 8 / rate, when, late.count());
}
