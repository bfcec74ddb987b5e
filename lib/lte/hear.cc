// The statistics by which a cell's timing and carrier are followed.
#include <gnuradio/dopplerbeam/lte.h>

#include <cmath>
#include <vector>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "lte/hear.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::lte::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;

void Hear(const Probes& p, std::complex<double>* sums, double* powers) {
    const size_t antennas = p.antennas, count = p.rows * p.comb + p.secondary;
    for (size_t i = 0; i < p.subframes * count; ++i) {
        const Complex factor = p.inverse[i];
        for (size_t a = 0; a < antennas; ++a) p.channel[i * antennas + a] *= factor;
    }
    std::vector<float> weights(antennas);
    for (size_t subframe = 0; subframe < p.subframes; ++subframe) {
        for (size_t a = 0; a < antennas; ++a)
            weights[a] = weight_of(p.powers[subframe * antennas + a], antennas);
        Complex sum = 0;
        float power = 0;
        for (size_t row = 0; row < p.rows; ++row) {
            const Complex* lower = p.channel + (subframe * count + row * p.comb) * antennas;
            for (size_t k = 1; k < p.comb; ++k, lower += antennas) {
                Complex term = 0;
                for (size_t a = 0; a < antennas; ++a)
                    term += lower[antennas + a] * std::conj(lower[a]) * weights[a];
                sum += term, power += term.real() * term.real() + term.imag() * term.imag();
            }
        }
        sums[subframe] = sum, powers[subframe] = power;
    }
}

void Profile(const Probes& p, const Complex* echoes, size_t ticks, float* powers) {
    constexpr size_t kAtOnce = 4;
    const Complex* channel = p.channel + p.rows * p.comb * p.antennas;
    for (size_t tick = 0; tick < ticks; tick += kLanes) {
        V power = hn::Zero(D());
        for (size_t first = 0; first < p.antennas; first += kAtOnce) {
            C sums[kAtOnce];
            for (C& sum : sums) sum = ZeroC();
            for (size_t k = 0; k < p.secondary; ++k) {
                const C echo = LoadComplex(echoes + k * ticks + tick);
#pragma GCC unroll 4
                for (size_t i = 0; i < kAtOnce; ++i) {
                    const size_t a = std::min(first + i, p.antennas - 1);
                    sums[i] = TimesPlus(echo, Splat(channel[k * p.antennas + a]), sums[i]);
                }
            }
            for (size_t i = 0; i < kAtOnce && first + i < p.antennas; ++i) {
                const V weight = Splat(weight_of(p.powers[first + i], p.antennas));
                power = hn::MulAdd(Dot(sums[i], sums[i]), weight, power);
            }
        }
        hn::StoreU(power, D(), powers + tick);
    }
}

std::complex<double> Correlate(const Stream& stream, const float* powers, const double* starts,
                               int64_t shift, size_t runs, size_t length, size_t lag) {
    // After so many values, vectors begin with the first antenna again.
    const size_t antennas = stream.antennas, period = antennas * kLanes, count = length * antennas;
    std::vector<Complex> dc(period);
    std::vector<float> weight(period);
    for (size_t a = 0; a < antennas; ++a)
        dc[a] = stream.dc[a], weight[a] = weight_of(powers[a], antennas);
    for (size_t i = antennas; i < period; ++i)
        dc[i] = dc[i - antennas], weight[i] = weight[i - antennas];
    std::complex<double> total = 0;
    for (size_t run = 0; run < runs; ++run) {
        const Complex *early = stream.samples + (std::llrint(starts[run]) + shift) * antennas,
                      *late = early + lag * antennas;
        C sum = ZeroC();
        size_t i = 0, at = 0;
        for (; i + kLanes <= count; i += kLanes, at = at + kLanes == period ? 0 : at + kLanes) {
            const C mean = LoadComplex(&dc[at]);
            const C product =
                ConjTimes(Minus(LoadComplex(early + i), mean), Minus(LoadComplex(late + i), mean));
            sum = TimesPlus(product, hn::LoadU(D(), &weight[at]), sum);
        }
        Complex part = Total(sum);
        for (; i < count; ++i, ++at)
            part += std::conj(early[i] - dc[at]) * (late[i] - dc[at]) * weight[at];
        total += part;
    }
    return total;
}

}  // namespace gr::dopplerbeam::lte::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::lte {

HWY_EXPORT(Hear);
HWY_EXPORT(Profile);
HWY_EXPORT(Correlate);

void hear(const Probes& probes, std::complex<double>* sums, double* powers) {
    HWY_DYNAMIC_DISPATCH(Hear)(probes, sums, powers);
}

void profile(const Probes& probes, const Complex* echoes, size_t ticks, float* powers) {
    HWY_DYNAMIC_DISPATCH(Profile)(probes, echoes, ticks, powers);
}

std::complex<double> correlate(const Stream& stream, const float* powers, const double* starts,
                               int64_t shift, size_t runs, size_t length, size_t lag) {
    return HWY_DYNAMIC_DISPATCH(Correlate)(stream, powers, starts, shift, runs, length, lag);
}

}  // namespace gr::dopplerbeam::lte
#endif
