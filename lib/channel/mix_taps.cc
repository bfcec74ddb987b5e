#include <gnuradio/dopplerbeam/channel.h>

#include <array>
#include <cmath>
#include <cstring>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "channel/mix_taps.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "across-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::channel::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;

// Vectors that share each load of a polynomial. Each takes five of the registers.
constexpr size_t kTogether = HWY_TARGET == HWY_AVX2 ? 2 : 4;
constexpr size_t kBlock = kTogether * kLanes;  // samples

using Square = std::array<std::array<float, kKnots>, kKnots>;

// Lagrange's polynomials of the knots, highest power first, on a segment from -1 to 1.
inline Square Lagrange() {
    const auto node = [](size_t k) { return -std::cos(M_PI * (k + 0.5) / kKnots); };
    Square rows;
    for (size_t k = 0; k < kKnots; ++k) {
        double rising[kKnots] = {1};
        for (size_t other = 0; other < kKnots; ++other) {
            for (size_t i = kKnots; other != k && i--;) {
                rising[i] =
                    ((i ? rising[i - 1] : 0) - node(other) * rising[i]) / (node(k) - node(other));
            }
        }
        std::reverse_copy(rising, rising + kKnots, rows[k].begin());
    }
    return rows;
}

// Up to kLanes numbers, and zeros after them.
HWY_INLINE C LoadSome(const Complex* from, size_t count) {
    if (count >= kLanes) return LoadComplex(from);
    Complex padded[kLanes];
    std::copy_n(from, count, padded);
    return LoadComplex(padded);
}

HWY_INLINE void StoreSome(C x, size_t count, Complex* to) {
    if (count >= kLanes) return StoreComplex(x, to);
    Complex padded[kLanes];
    StoreComplex(x, padded);
    std::copy_n(padded, count, to);
}

// (taps, kKnots) rows: the polynomials of the antennas from `first` on, with their gains.
void Fit(const Segment& segment, size_t first, float* rows) {
    static const Square lagrange = Lagrange();
    const size_t count = segment.antennas - first, step = segment.taps * segment.antennas;
    const C gain = LoadSome(segment.gains + first, count);
    for (size_t tap = 0; tap < segment.taps; ++tap) {
        const Complex* knots = segment.knots + tap * segment.antennas + first;
        // About the first knot, so that a tap which hardly moves gets no ripple from rounding.
        const C base = LoadSome(knots, count);
        C sums[kKnots];
        for (size_t i = 0; i < kKnots; ++i) sums[i] = i + 1 < kKnots ? ZeroC() : base;
        for (size_t k = 1; k < kKnots; ++k) {
            const C change = Minus(LoadSome(knots + k * step, count), base);
            for (size_t i = 0; i < kKnots; ++i)
                sums[i] = TimesPlus(change, Splat(lagrange[k][i]), sums[i]);
        }
        for (size_t i = 0; i < kKnots; ++i) StoreRow(Times(sums[i], gain), rows, tap * kKnots + i);
    }
}

// The sums over the taps at kTogether vectors of `times`, by Horner's rule.
template <typename Coefficient, typename Signal>
HWY_INLINE void Sum(size_t taps, const V (&times)[kTogether], Coefficient coefficient,
                    Signal signal, C (&sums)[kTogether]) {
#pragma GCC unroll 4
    for (C& sum : sums) sum = ZeroC();
    for (size_t tap = 0; tap < taps; ++tap) {
        C values[kTogether];
#pragma GCC unroll 6
        for (size_t i = 0; i < kKnots; ++i) {
            const C next = coefficient(tap * kKnots + i);
#pragma GCC unroll 4
            for (size_t n = 0; n < kTogether; ++n)
                values[n] = i ? TimesPlus(values[n], times[n], next) : next;
        }
#pragma GCC unroll 4
        for (size_t n = 0; n < kTogether; ++n)
            sums[n] = TimesPlus(values[n], signal(tap, n), sums[n]);
    }
}

// Of samples within a segment, from -1 to 1.
HWY_INLINE V Places(const Segment& segment, V samples) {
    return hn::MulAdd(samples, Splat(2.0f / segment.length), Splat(-1));
}

// Each lane takes an antenna. `signals` are (taps, kTogether) rows, and `polynomials` those of Fit.
void MixAntennas(const Segment& segment, const float* polynomials, const float* signals,
                 size_t first, size_t count, bool add, Complex* out) {
    const size_t antennas = segment.antennas, taps = segment.taps;
    for (size_t r = 0; r < antennas; r += kLanes, polynomials += taps * kKnots * kRow) {
        const size_t used = std::min(kLanes, antennas - r);
        for (size_t at = 0; at < count; at += kTogether) {
            V times[kTogether];
            C sums[kTogether];
            const float* own[kTogether];
#pragma GCC unroll 4
            for (size_t n = 0; n < kTogether; ++n) {
                times[n] = Places(segment, Splat(static_cast<int>(first + at + n)));
                own[n] = signals + (at + n) / kLanes * kRow + (at + n) % kLanes;
            }
            Sum(
                taps, times, [=](size_t row) HWY_ATTR { return LoadRow(polynomials, row); },
                [&](size_t tap, size_t n) HWY_ATTR {
                    return C{Splat(own[n][2 * kBlock * tap]),
                             Splat(own[n][2 * kBlock * tap + kLanes])};
                },
                sums);
#pragma GCC unroll 4
            for (size_t n = 0; n < kTogether; ++n) {
                if (at + n >= count) break;
                Complex* to = out + (at + n) * antennas + r;
                StoreSome(add ? Plus(sums[n], LoadSome(to, used)) : sums[n], used, to);
            }
        }
    }
}

// The same with a sample in each lane, for antennas that would leave most lanes empty.
void MixSamples(const Segment& segment, const float* polynomials, const float* signals,
                size_t first, size_t count, bool add, Complex* out) {
    const size_t antennas = segment.antennas;
    V times[kTogether];
    for (size_t n = 0; n < kTogether; ++n)
        times[n] = Places(segment, hn::Iota(D(), first + n * kLanes));
    HWY_ALIGN float mixed[2 * kBlock];
    for (size_t r = 0; r < antennas; ++r) {
        C sums[kTogether];
        Sum(
            segment.taps, times,
            [=](size_t row) HWY_ATTR {
                return C{Splat(polynomials[row * kRow + r]),
                         Splat(polynomials[row * kRow + kLanes + r])};
            },
            [=](size_t tap, size_t n) HWY_ATTR { return LoadRow(signals, tap * kTogether + n); },
            sums);
        Complex* values = reinterpret_cast<Complex*>(mixed);
#pragma GCC unroll 4
        for (size_t n = 0; n < kTogether; ++n) StoreComplex(sums[n], values + n * kLanes);
        if (add) {
#pragma GCC unroll 4
            for (size_t n = 0; n < count; ++n) out[n * antennas + r] += values[n];
        } else {
#pragma GCC unroll 4
            for (size_t n = 0; n < count; ++n)
                std::memcpy(out + n * antennas + r, values + n, sizeof(Complex));
        }
    }
}

void MixTaps(const Segment& segment, const Complex* const* signals, const Complex* turns, bool add,
             Complex* out) {
    thread_local Kept kept;
    const size_t antennas = segment.antennas, taps = segment.taps, floats = taps * kKnots * kRow;
    float* turned = kept.Floats(taps * 2 * kBlock + RoundUp(antennas, kLanes) / kLanes * floats);
    float* polynomials = turned + taps * 2 * kBlock;
    for (size_t r = 0; r < antennas; r += kLanes)
        Fit(segment, r, polynomials + r / kLanes * floats);
    for (size_t done = 0; done < segment.count; done += kBlock) {
        for (size_t n = 0; n < kTogether; ++n) {
            const size_t at = std::min(done + n * kLanes, segment.count), left = segment.count - at;
            const C turn = LoadSome(turns + at, left);
            for (size_t tap = 0; tap < taps; ++tap) {
                StoreRow(Times(LoadSome(signals[tap] + at, left), turn), turned,
                         tap * kTogether + n);
            }
        }
        (2 * antennas <= kLanes ? MixSamples : MixAntennas)(
            segment, polynomials, turned, segment.first + done,
            std::min(kBlock, segment.count - done), add, out + done * antennas);
    }
}

}  // namespace gr::dopplerbeam::channel::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::channel {

HWY_EXPORT(MixTaps);

void mix_taps(const Segment& segment, const Complex* const* signals, const Complex* turns, bool add,
              Complex* out) {
    HWY_DYNAMIC_DISPATCH(MixTaps)(segment, signals, turns, add, out);
}

}  // namespace gr::dopplerbeam::channel
#endif
