// A packet's own CFO and sample clock. waveforms/wifi/clocks.py gives the method.
#include <gnuradio/dopplerbeam/wifi.h>

#include <cmath>
#include <vector>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "wifi/clocks.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "across-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::wifi::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;

// Each end may be off by 20 ppm, and by 25 in 802.11g (17.3.9.6). Software radios are often worse.
constexpr float kClockStd = 30e-6f;
// A step leaves at most 0.07 rad at the band's edge, at the end of the longest packet.
constexpr double kClockStep = 0.5e-6;
constexpr size_t kSteps = 160, kClocks = 2 * kSteps + 1;
// Parts of a packet that are summed. Within one, the longest slips by under half a cycle of a
// series.
constexpr size_t kParts = 8;
// The prefixes show the delay to about half a sample, which fewer symbols than this do not slip.
constexpr size_t kSymbolsForPrefixes = 128;
// What a slip must gain, in -2 ln likelihood, to count as shown: Akaike's price of a parameter.
constexpr float kPriceOfSlip = 2;
constexpr int kFirstTone = -21, kToneStep = 14;
// In cycles a sample of delay.
constexpr double kPilotFrequency = double{kToneStep} / kSubcarriers,
                 kPrefixFrequency = 2.0 / kSymbol;
// The preamble's CFO rests on as many cells as this many symbols have pilots.
constexpr double kPreambleWeight = 52.0 / kTones;

using Wide = std::complex<double>;

// Values, one a symbol, that turn in proportion to the delay, summed over the parts of a packet.
class Series {
public:
    Series(size_t symbols, size_t count)
        : parts(std::min(kParts, symbols)),
          symbols_(symbols),
          count_(count),
          sums_(parts * count) {}

    const size_t parts;
    size_t first(size_t part) const { return part * symbols_ / parts; }
    Sample& sum(size_t part, size_t series) { return sums_[series * parts + part]; }

    // Multiplies the (kClocks,) `misfits` by the share of the power that each clock leaves
    // unaligned.
    void Weigh(double frequency, float* misfits) const {
        float most = 0;
        for (size_t i = 0; i < count_; ++i) {
            float sizes = 0;
            for (size_t p = 0; p < parts; ++p) sizes += std::sqrt(std::norm(sums_[i * parts + p]));
            most += sizes * sizes;
        }
        if (!(most > 0)) return;
        for (size_t c = 0; c < kClocks; c += kLanes) {
            const V steps = hn::Sub(hn::Iota(D(), c), Splat(kSteps));
            C turns[kParts];
            for (size_t p = 0; p < parts; ++p) {
                const double time = (first(p) + first(p + 1)) * (kSymbol / 2.0);
                turns[p] = Cis(hn::Mul(steps, Splat(frequency * kClockStep * time)));
            }
            V aligned = hn::Zero(D());
            for (size_t i = 0; i < count_; ++i) {
                C total = ZeroC();
                for (size_t p = 0; p < parts; ++p) {
                    total = Plus(total, Times(turns[p], Splat(sums_[i * parts + p])));
                }
                aligned = DotPlus(total, total, aligned);
            }
            // The floor is single precision's rounding.
            const V left = hn::ZeroIfNegative(hn::NegMulAdd(aligned, Splat(1 / most), Splat(1)));
            hn::Store(hn::Mul(hn::Add(left, Splat(1e-6f)), hn::Load(D(), misfits + c)), D(),
                      misfits + c);
        }
    }

private:
    size_t symbols_, count_;
    std::vector<Sample> sums_;
};

// The (symbols, kSymbol, mixes) samples through a view, valid until the next call.
const Sample* Through(View view, const Sample* samples, size_t antennas, size_t symbols) {
    thread_local Kept kept;
    // Each lane takes a block, so that the lanes' samples lie together.
    const size_t blocks = symbols * kSymbol / kPeriod, in = 2 * kPeriod * antennas,
                 out = 2 * kPeriod * view.mixes;
    float* rows = kept.Floats((in + out) * kLanes + blocks * out);
    float *mixed = rows + in * kLanes, *result = mixed + out * kLanes;
    for (size_t first = 0; first < blocks; first += kLanes) {
        const float* runs[kLanes];
        for (size_t i = 0; i < kLanes; ++i) {
            runs[i] =
                reinterpret_cast<const float*>(samples) + std::min(first + i, blocks - 1) * in;
        }
        ToLanes(runs, in, rows);
        for (size_t c = 0; c < view.mixes; ++c) {
            for (size_t n = 0; n < kPeriod; n += 4) {
                C sums[4] = {ZeroC(), ZeroC(), ZeroC(), ZeroC()};
                for (size_t a = 0; a < antennas; ++a) {
                    const C weight = Splat(view.matrix[a * view.mixes + c]);
#pragma GCC unroll 4
                    for (size_t i = 0; i < 4; ++i)
                        sums[i] = TimesPlus(LoadRow(rows, (n + i) * antennas + a), weight, sums[i]);
                }
#pragma GCC unroll 4
                for (size_t i = 0; i < 4; ++i) {
                    FetchRow(runs[kLanes - 1] + in, c * kPeriod + n + i);
                    StoreRow(sums[i], mixed, (n + i) * view.mixes + c);
                }
            }
        }
        FromLanes(mixed, out, std::min(kLanes, blocks - first), out, result + first * out);
    }
    return reinterpret_cast<const Sample*>(result);
}

// A packet's pilot tones. Series t * antennas + a is tone t on antenna a. Each lane takes a symbol.
class Pilots {
public:
    Pilots(const Sample* samples, size_t antennas, const float* signs, size_t symbols, double cfo)
        : plane_(RoundUp(symbols, kLanes) + kLanes) {
        thread_local Kept kept;
        const size_t floats = 2 * kSubcarriers * antennas;
        float* rows = kept.Floats(floats * kLanes + 2 * kTones * antennas * plane_);
        planes_ = rows + floats * kLanes;
        std::fill_n(planes_, 2 * kTones * antennas * plane_, 0.0f);
        Sample roots[kTones][kSubcarriers];
        for (size_t t = 0; t < kTones; ++t) {
            const V speed =
                Splat(-(kFirstTone + kToneStep * static_cast<int>(t) + cfo) / kSubcarriers);
            for (size_t n = 0; n < kSubcarriers; n += kLanes) {
                StoreComplex(Cis(hn::Mul(hn::Iota(D(), n), speed)), roots[t] + n);
            }
        }
        V largest = hn::Zero(D());
        for (size_t first = 0; first < symbols; first += kLanes) {
            const float* runs[kLanes];
            HWY_ALIGN float sent[kTones][kLanes];
            for (size_t i = 0; i < kLanes; ++i) {
                const size_t symbol = std::min(first + i, symbols - 1);
                runs[i] = reinterpret_cast<const float*>(samples +
                                                         (symbol * kSymbol + kPrefix) * antennas);
                for (size_t t = 0; t < kTones; ++t) {
                    sent[t][i] = first + i < symbols ? signs[symbol * kTones + t] : 0;
                }
            }
            ToLanes(runs, floats, rows);
            for (size_t a = 0; a < antennas; ++a) {
                const float* next = runs[kLanes - 1] + floats + a * 2 * kSymbol * kLanes;
                for (size_t n = kSubcarriers; n < kSymbol; ++n) FetchRow(next, n);
                C sums[kTones] = {ZeroC(), ZeroC(), ZeroC(), ZeroC()};
                for (size_t n = 0; n < kSubcarriers; ++n) {
                    FetchRow(next, n);
                    const C x = LoadRow(rows, n * antennas + a);
#pragma GCC unroll 4
                    for (size_t t = 0; t < kTones; ++t)
                        sums[t] = TimesPlus(x, Splat(roots[t][n]), sums[t]);
                }
#pragma GCC unroll 4
                for (size_t t = 0; t < kTones; ++t) {
                    const C pilot = Times(sums[t], hn::Load(D(), sent[t]));
                    float* to = planes_ + 2 * (t * antennas + a) * plane_ + first;
                    hn::Store(pilot.re, D(), to);
                    hn::Store(pilot.im, D(), to + plane_);
                    largest = hn::Max(largest, hn::Max(hn::Abs(pilot.re), hn::Abs(pilot.im)));
                }
            }
        }
        size = hn::GetLane(hn::MaxOfLanes(D(), largest));
    }

    // The sum of conj(series `one`) times series `other`, `lag` later, over some symbols. The
    // largest pilot counts as about 1.
    Sample Products(size_t one, size_t other, size_t lag, size_t first, size_t end) const {
        C sum = ZeroC();
        for (size_t s = first; s < end; s += kLanes) {
            const V scale = hn::IfThenElseZero(hn::FirstN(D(), end - s), Splat(1 / size));
            sum = ConjTimesPlus(Times(At(one, s), scale), Times(At(other, s + lag), scale), sum);
        }
        return Total(sum);
    }

    float size;

private:
    HWY_INLINE C At(size_t series, size_t symbol) const {
        const float* from = planes_ + 2 * series * plane_ + symbol;
        return {hn::LoadU(D(), from), hn::LoadU(D(), from + plane_)};
    }

    size_t plane_;
    float* planes_;
};

// Where in the symbol the samples repeat, as the phase of that pattern's second harmonic.
Series Repeats(const Sample* samples, size_t antennas, size_t symbols, double cfo, float size) {
    Sample harmonic[kSymbol];
    for (size_t n = 0; n < kSymbol; n += kLanes) {
        StoreComplex(Cis(hn::Mul(hn::Iota(D(), n), Splat(-kPrefixFrequency))), harmonic + n);
    }
    const size_t stride = kSymbol * antennas;
    std::vector<Sample> factors(stride);
    for (size_t n = 0; n < kSymbol; ++n) {
        for (size_t a = 0; a < antennas; ++a) factors[n * antennas + a] = harmonic[n] * (1 / size);
    }
    const C turn = Splat(Sample(std::polar(1.0 / size, 2 * M_PI * cfo)));
    Series series(symbols - 1, 1);
    for (size_t p = 0; p < series.parts; ++p) {
        C total = ZeroC();
        for (size_t i = 0; i < stride; i += kLanes) {
            C sum = ZeroC();
            for (size_t s = series.first(p), end = series.first(p + 1); s < end; ++s) {
                const Sample* from = samples + s * stride + i;
                sum = ConjTimesPlus(LoadComplex(from), LoadComplex(from + kSubcarriers * antennas),
                                    sum);
            }
            total = TimesPlus(LoadComplex(factors.data() + i), Dot(turn, sum), total);
        }
        series.sum(p, 0) = Total(total);
    }
    return series;
}

Clocks MeasureClocks(const Sample* samples, size_t antennas, View view, const float* signs,
                     size_t symbols, double cfo) {
    if (view.matrix) {
        samples = Through(view, samples, antennas, symbols);
        antennas = view.mixes;
    }
    const Pilots pilots(samples, antennas, signs, symbols, cfo);
    if (!std::isnormal(pilots.size)) return {cfo, 0};
    Wide steps = 0, energy = 0;
    for (size_t i = 0; i < kTones * antennas; ++i) {
        steps += pilots.Products(i, i, 1, 0, symbols - 1);
        energy += pilots.Products(i, i, 0, 0, symbols);
    }
    const double turn = 2 * M_PI * kSymbol / kSubcarriers;
    const double weight = kPreambleWeight * energy.real() / symbols;
    const double refined = cfo + std::arg(steps * std::polar(1.0, -turn * cfo) + weight) / turn;
    if (!std::isfinite(refined)) return {cfo, 0};

    HWY_ALIGN float misfits[RoundUp(kClocks, kLanes)];
    std::fill(std::begin(misfits), std::end(misfits), 1.0f);
    Series pairs(symbols, (kTones - 1) * antennas);
    for (size_t i = 0; i < (kTones - 1) * antennas; ++i) {
        for (size_t p = 0; p < pairs.parts; ++p) {
            pairs.sum(p, i) =
                pilots.Products(i, i + antennas, 0, pairs.first(p), pairs.first(p + 1));
        }
    }
    pairs.Weigh(kPilotFrequency, misfits);
    if (symbols > kSymbolsForPrefixes) {
        Repeats(samples, antennas, symbols, refined, pilots.size).Weigh(kPrefixFrequency, misfits);
    }
    const auto cost = [&](size_t c) {
        const float score =
            (static_cast<float>(c) - kSteps) * static_cast<float>(kClockStep / kClockStd);
        return score * score + (pairs.parts - 1) * std::log(misfits[c]);
    };
    double clock = 0;
    float least = cost(kSteps) - kPriceOfSlip;
    // Most clocks do not even fit better than none.
    const float needed =
        misfits[kSteps] * std::exp(-kPriceOfSlip / std::max<size_t>(pairs.parts - 1, 1));
    for (size_t c = 0; c < kClocks; ++c) {
        if (misfits[c] < needed && cost(c) < least) {
            least = cost(c), clock = (static_cast<double>(c) - kSteps) * kClockStep;
        }
    }
    return {refined, clock};
}

}  // namespace gr::dopplerbeam::wifi::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::wifi {

HWY_EXPORT(MeasureClocks);

Clocks clocks(const Sample* samples, size_t antennas, View view, const float* pilots,
              size_t symbols, double cfo) {
    return HWY_DYNAMIC_DISPATCH(MeasureClocks)(samples, antennas, view, pilots, symbols, cfo);
}

}  // namespace gr::dopplerbeam::wifi
#endif
