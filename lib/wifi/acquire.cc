// The long training field: whether a packet is there, when its echoes arrive, and its CFO.
#include <gnuradio/dopplerbeam/wifi.h>

#include <cmath>
#include <vector>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "wifi/acquire.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "across-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::wifi::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;

// An echo counts from this share of the strongest: the sidelobes of 52 subcarriers reach 0.085.
constexpr float kEchoShare = 0.1f;
// And from this many standard deviations above the empty delays, which noise passes once in 3,000.
constexpr float kEchoOverNoise = 7;
// Vectors whose sums stay in registers together.
constexpr size_t kAtOnce = 4;

// Complex numbers in two planes, so that a vector may begin at any of them.
template <size_t kCount>
struct Planes {
    HWY_ALIGN float re[kCount], im[kCount];

    HWY_INLINE C Get(size_t at) const { return {hn::LoadU(D(), re + at), hn::LoadU(D(), im + at)}; }
    HWY_INLINE C One(size_t at) const { return {Splat(re[at]), Splat(im[at])}; }
    HWY_INLINE void Put(C x, size_t at) {
        hn::Store(x.re, D(), re + at);
        hn::Store(x.im, D(), im + at);
    }
};
using Field = Planes<kFieldSamples>;
using Symbol = Planes<kSubcarriers>;

// A power at each delay or subcarrier.
template <size_t kCount = kSubcarriers>
struct Powers {
    HWY_ALIGN float at[kCount] = {};

    HWY_INLINE void Add(C x, size_t first) {
        hn::Store(DotPlus(x, x, hn::Load(D(), at + first)), D(), at + first);
    }
};

// Row n is exp(-j 2 pi n k / 64).
const Symbol* Roots() {
    static const std::vector<Symbol> roots = [] {
        std::vector<Symbol> rows(kSubcarriers);
        for (size_t n = 0; n < kSubcarriers; ++n) {
            for (size_t k = 0; k < kSubcarriers; ++k) {
                const auto root =
                    std::polar(1.0, -2 * M_PI * (n * k % kSubcarriers) / kSubcarriers);
                rows[n].re[k] = root.real(), rows[n].im[k] = root.imag();
            }
        }
        return rows;
    }();
    return roots.data();
}

// The first kWanted values of the unscaled transform of value(0), value(1), ..., or of its inverse.
template <bool kInverse, size_t kWanted = kSubcarriers, typename Value, typename Sink>
HWY_INLINE void Transform(Value value, Sink sink) {
    constexpr size_t kVectors = std::min(kAtOnce, kWanted / kLanes), kHalf = kSubcarriers / 2;
    const Symbol* roots = Roots();
    // Half a period on, the odd outputs' roots have changed their sign.
    const V signs = hn::Iota(D(), 0),
            odd = hn::Sub(signs, hn::Mul(Splat(2), hn::Floor(hn::Mul(signs, Splat(0.5f)))));
    for (size_t first = 0; first < kWanted; first += kVectors * kLanes) {
        C sums[kVectors];
        for (C& sum : sums) sum = ZeroC();
        for (size_t n = 0; n < kHalf; ++n) {
            const C low = value(n), high = value(n + kHalf);
#pragma GCC unroll 4
            for (size_t i = 0; i < kVectors; ++i) {
                const V sign = kLanes > 1 ? hn::NegMulAdd(odd, Splat(2), Splat(1))
                                          : Splat(i % 2 ? -1.0f : 1.0f);
                const C x = TimesPlus(high, sign, low), root = roots[n].Get(first + i * kLanes);
                sums[i] = kInverse ? ConjTimesPlus(root, x, sums[i]) : TimesPlus(root, x, sums[i]);
            }
        }
        for (size_t i = 0; i < kVectors; ++i) sink(sums[i], first + i * kLanes);
    }
}

// A delay profile's contrast, and its mean and standard deviation outside the best prefix.
struct Levels {
    float contrast, noise, spread;

    Levels(const Powers<>& profile, size_t antennas) {
        Powers<kSubcarriers + kPrefix> around;
        for (size_t d = 0; d < kSubcarriers + kPrefix; ++d)
            around.at[d] = profile.at[d % kSubcarriers];
        Powers<> windows;
        for (size_t d = 0; d < kSubcarriers; d += kLanes) {
            V sum = hn::Zero(D());
            for (size_t i = 0; i < kPrefix; ++i)
                sum = hn::Add(sum, hn::LoadU(D(), around.at + d + i));
            hn::Store(sum, D(), windows.at + d);
        }
        const size_t best = std::max_element(windows.at, windows.at + kSubcarriers) - windows.at;
        double sum = 0, squares = 0;
        for (size_t d = kPrefix; d < kSubcarriers; ++d) {
            const double power = profile.at[(best + d) % kSubcarriers];
            sum += power, squares += power * power;
        }
        const double mean = sum / (kSubcarriers - kPrefix);
        const double variance = squares / (kSubcarriers - kPrefix) - mean * mean;
        noise = mean;
        // Independent antennas give the least spread, and those that all see one signal the most.
        spread = std::min(std::sqrt(std::max(variance, mean * mean / antennas)), mean);
        contrast = spread > 0 ? (windows.at[best] / kPrefix - noise) / spread : 0;
    }
};

// The channels without their means. Gains are unknown, so each has unit energy, and one vote.
std::vector<Field> Channels(const Sample* samples, size_t antennas, View view) {
    std::vector<Field> fields(antennas);
    for (size_t a = 0; a < antennas; ++a) {
        for (size_t n = 0; n < kFieldSamples; ++n) {
            fields[a].re[n] = samples[n * antennas + a].real();
            fields[a].im[n] = samples[n * antennas + a].imag();
        }
    }
    if (view.matrix) {
        std::vector<Field> mixes(view.mixes);
        for (size_t i = 0; i < antennas * view.mixes; ++i) {
            Field& mix = mixes[i % view.mixes];
            for (size_t n = 0; n < kFieldSamples; n += kLanes) {
                mix.Put(TimesPlus(fields[i / view.mixes].Get(n), Splat(view.matrix[i]), mix.Get(n)),
                        n);
            }
        }
        fields.swap(mixes);
    }
    for (Field& field : fields) {
        C sum = ZeroC();
        for (size_t n = 0; n < kFieldSamples; n += kLanes) sum = Plus(sum, field.Get(n));
        const C mean = Splat(Total(sum) * (1.0f / kFieldSamples));
        V squares = hn::Zero(D());
        for (size_t n = 0; n < kFieldSamples; n += kLanes) {
            field.Put(Minus(field.Get(n), mean), n);
            squares = DotPlus(field.Get(n), field.Get(n), squares);
        }
        const float energy = Total(squares);
        const V scale = Splat(energy > 0 ? 1 / std::sqrt(energy) : 0);
        for (size_t n = 0; n < kFieldSamples; n += kLanes) field.Put(Times(field.Get(n), scale), n);
    }
    return fields;
}

// The delay, from kBackOff, at which both long training symbols correlate best.
size_t Strongest(const std::vector<Field>& fields, const Symbol& symbol) {
    constexpr size_t kDelays = 2 * kReach, kVectors = 7;
    static_assert(kDelays % (kVectors * kLanes) == 0);
    Powers<kDelays> powers;
    for (const Field& field : fields) {
        Planes<kDelays + kSubcarriers> both;
        for (size_t n = 0; n < kDelays + kSubcarriers; n += kLanes) {
            both.Put(Plus(field.Get(kBackOff + n), field.Get(kBackOff + kSubcarriers + n)), n);
        }
        for (size_t first = 0; first < kDelays; first += kVectors * kLanes) {
            C sums[kVectors];
            for (C& sum : sums) sum = ZeroC();
            for (size_t n = 0; n < kSubcarriers; ++n) {
#pragma GCC unroll 7
                for (size_t i = 0; i < kVectors; ++i) {
                    sums[i] =
                        ConjTimesPlus(symbol.One(n), both.Get(first + i * kLanes + n), sums[i]);
                }
            }
            for (size_t i = 0; i < kVectors; ++i) powers.Add(sums[i], first + i * kLanes);
        }
    }
    return std::max_element(powers.at, powers.at + kDelays) - powers.at;
}

// The arrival, if the CFO is near `cfo`.
Arrival Measure(std::vector<Field> fields, const float* training, const Symbol& symbol, double cfo,
                float enough) {
    for (size_t n = 0; n < kFieldSamples; n += kLanes) {
        const C back = Cis(hn::Mul(hn::Iota(D(), n), Splat(-cfo / kSubcarriers)));
        for (Field& field : fields) field.Put(Times(field.Get(n), back), n);
    }
    const int first = Strongest(fields, symbol);

    // Each symbol's channel. Within a prefix of delays, their phases give the CFO that is left.
    std::vector<Symbol> channels(2 * fields.size());
    Powers<> sizes;
    C turned = ZeroC();
    for (size_t a = 0; a < fields.size(); ++a) {
        Planes<kPrefix> echoes[2];
        for (size_t i = 0; i < 2; ++i) {
            Symbol& channel = channels[2 * a + i];
            Transform<false>([&](size_t n)
                                 HWY_ATTR { return fields[a].One(first + i * kSubcarriers + n); },
                             [&](C x, size_t k) HWY_ATTR {
                                 channel.Put(Times(x, hn::LoadU(D(), training + k)), k);
                                 sizes.Add(channel.Get(k), k);
                             });
            Transform<true, kPrefix>([&](size_t k) HWY_ATTR { return channel.One(k); },
                                     [&](C x, size_t d) HWY_ATTR { echoes[i].Put(x, d); });
        }
        for (size_t d = 0; d < kPrefix; d += kLanes) {
            turned = ConjTimesPlus(echoes[0].Get(d), echoes[1].Get(d), turned);
        }
    }
    const float turn = std::arg(Total(turned));
    const auto profile = [&](auto value) HWY_ATTR {
        Powers<> powers;
        for (size_t a = 0; a < channels.size(); a += 2) {
            for (size_t k = 0; k < kSubcarriers; k += kLanes) channels[a].Put(value(a, k), k);
            Transform<true>([&](size_t k) HWY_ATTR { return channels[a].One(k); },
                            [&](C x, size_t d) HWY_ATTR { powers.Add(x, d); });
        }
        return powers;
    };
    const Powers<> powers =
        profile([&, back = std::polar(1.0f, -turn)](size_t a, size_t k) HWY_ATTR {
            return TimesPlus(channels[a + 1].Get(k), Splat(back), channels[a].Get(k));
        });
    const Levels levels(powers, fields.size());
    Arrival arrival{0, 0, cfo + turn / (2 * M_PI), levels.contrast};
    if (levels.contrast > enough) {
        // Narrow-band noise has few ways to miss, until every subcarrier is given one power.
        const Powers<> whitened = profile([&](size_t a, size_t k) HWY_ATTR {
            const V size = hn::Sqrt(hn::Load(D(), sizes.at + k));
            const V scale =
                hn::IfThenElseZero(hn::Gt(size, hn::Zero(D())), hn::Div(Splat(1), size));
            return Times(channels[a].Get(k), scale);
        });
        arrival.contrast = std::min(levels.contrast, Levels(whitened, fields.size()).contrast);
    }

    // The first and the last peak within a prefix of the strongest.
    const auto power = [&](int delay) { return powers.at[(delay + kSubcarriers) % kSubcarriers]; };
    const float least =
        std::max(kEchoShare * power(kBackOff), levels.noise + kEchoOverNoise * levels.spread);
    constexpr int kFrom = int{kBackOff} - int{kPrefix}, kTo = kBackOff + kPrefix;
    arrival.earliest = arrival.latest = first + kBackOff;
    bool any = false;
    for (int delay = kFrom; delay <= kTo; ++delay) {
        if (!(power(delay) >= std::max({least, power(delay - 1), power(delay + 1)}))) continue;
        if (!any) arrival.earliest = first + delay;
        arrival.latest = first + delay, any = true;
    }
    return arrival;
}

Arrival Acquire(const Sample* samples, size_t antennas, View view, const float* training,
                const double* cfos, size_t count, float enough) {
    Symbol symbol;
    Transform<true>([=](size_t k) HWY_ATTR { return Splat(Sample(training[k])); },
                    [&](C x, size_t n) HWY_ATTR { symbol.Put(x, n); });
    const std::vector<Field> fields = Channels(samples, antennas, view);
    Arrival best{0, 0, 0, -HUGE_VALF};
    for (size_t i = 0; i < count; ++i) {
        const Arrival arrival = Measure(fields, training, symbol, cfos[i], enough);
        if (arrival.contrast > best.contrast) best = arrival;
    }
    return best;
}

}  // namespace gr::dopplerbeam::wifi::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::wifi {

HWY_EXPORT(Acquire);

Arrival acquire(const Sample* samples, size_t antennas, View view, const float* training,
                const double* cfos, size_t count, float enough) {
    return HWY_DYNAMIC_DISPATCH(Acquire)(samples, antennas, view, training, cfos, count, enough);
}

}  // namespace gr::dopplerbeam::wifi
#endif
